import type { Algorithm } from '../../crypto/algorithms.js'
import { AuthError } from '../../errors.js'
import type { Key, KeySet } from '../../keys/key-set.js'
import type { WaitUntil } from '../../keys/source.js'
import { andThen, type MaybePromise } from '../../support/async.js'
import { quote } from '../../support/text.js'
import { whyNotOurs, withCause } from '../causes.js'
import type { ParsedToken } from '../parse.js'
import type { Rules } from '../rules.js'

interface Signer {
  readonly set: KeySet
  readonly key: Key
}

/** Gives the key that verified the token, and its set. Otherwise it fails with the reason. */
export async function checkSignature(
  token: ParsedToken,
  rules: Rules,
  waitUntil?: WaitUntil,
): Promise<Signer> {
  return findSigner(token, await rules.keys.keysFor(token, rules.report, waitUntil), rules, waitUntil)
}

/** `checkSignature` for a caller that already has the key source's current set. */
export function findSigner(
  token: ParsedToken,
  set: KeySet,
  rules: Rules,
  waitUntil: WaitUntil | undefined,
): MaybePromise<Signer> {
  return signerIn(set, token, () => lookAgain(token, set, rules, waitUntil))
}

/** The issuer may have a new key. */
function lookAgain(
  token: ParsedToken,
  tried: KeySet,
  { keys, report }: Rules,
  waitUntil: WaitUntil | undefined,
): MaybePromise<Signer> {
  return andThen(keys.lookAgain?.(token, report, waitUntil) ?? tried, (newer) => {
    const refuse = (): never => {
      throw whyNot(token, newer)
    }
    return newer === tried ? refuse() : signerIn(newer, token, refuse)
  })
}

/** Tries each key that fits the token, from the one at `from`. */
function signerIn(
  set: KeySet,
  token: ParsedToken,
  otherwise: () => MaybePromise<Signer>,
  from = 0,
): MaybePromise<Signer> {
  // The cast is safe, because an unknown algorithm has no candidates.
  const algorithm = token.header.alg as Algorithm
  const key = set.candidates(token.header.kid, algorithm)[from]
  if (!key) return otherwise()
  return andThen(key.verify(algorithm, token.signed, token.signature), (good) =>
    good ? { set, key } : signerIn(set, token, otherwise, from + 1),
  )
}

function whyNot(token: ParsedToken, set: KeySet): AuthError {
  const { kid, alg } = token.header
  const cause = whyNotOurs(token)
  const named = set.named(kid)
  if (named.length === 0) {
    const detail = `its "kid" is ${quote(kid)}; the set has ${set.kids.map(quote).join(', ') || 'no usable key'}`
    return new AuthError('key_not_found', 'No key matches the token\'s "kid"', {
      detail: withCause(detail, cause),
    })
  }
  const fitting: readonly string[] = [...new Set(named.flatMap((key) => key.algorithms))]
  if (!fitting.includes(alg)) {
    const detail = `got ${quote(alg)}, and the key is for ${fitting.join(', ')}`
    return new AuthError('algorithm_not_allowed', "The token's algorithm does not fit its key", { detail })
  }
  return new AuthError('signature_invalid', "The token's signature is wrong", { detail: cause })
}
