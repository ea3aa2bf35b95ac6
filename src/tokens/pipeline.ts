// The one way in for a JWT: size and shape → algorithm → key → signature → claims → times → binding →
// schema → revocation → the request's last check → single use.
//
// A step that has its answer at hand makes no promise, because most requests wait for nothing.
import { sha256Base64url } from '#crypto'
import { ALGORITHMS, type Algorithm } from '../crypto/algorithms.js'
import type { KeySet } from '../keys/key-set.js'
import type { Report } from '../log/report.js'
import { andThen, isPromise, type MaybePromise } from '../support/async.js'
import { type Auth, partnerOf, scopesOf } from './auth.js'
import { SignatureCache } from './cache/signature-cache.js'
import { TokenCache, type VerifiedToken } from './cache/token-cache.js'
import { checkBinding } from './checks/binding.js'
import { checkClaims } from './checks/claims.js'
import { checkHeader, type Refuse } from './checks/header.js'
import { checkNotRevoked } from './checks/revocation.js'
import { applySchema } from './checks/schema.js'
import { findSigner } from './checks/signature.js'
import { spendToken } from './checks/single-use.js'
import { checkTimes } from './checks/times.js'
import { policyChooser } from './choose-policy.js'
import type { ParsedToken } from './parse.js'
import type { Policy } from './policy.js'
import type { CheckToken, TokenRequest } from './request.js'
import { type Rules, readPolicy } from './rules.js'

export interface Pipeline {
  /** Leaves it to the caller to report a refusal. */
  readonly check: CheckToken
  /** The request header that holds the token, if all the policies name the same one. */
  readonly header: string | undefined
  /** Parses a token within the policies' size limit, and verifies nothing. */
  parse(token: unknown): ParsedToken
  /** The rules of the policy that these claims choose. */
  rulesFor(token: Pick<ParsedToken, 'claims'>): Rules
  warm(): Promise<void>
  /** Reaches the `onEvent` of the token's policy or, where the token chooses none, of each. */
  reportFor(token: unknown): Report
}

/** Each policy has its own caches, so that a token which passed under one never passes under another. */
interface CachedPolicy {
  readonly rules: Rules
  readonly tokens: TokenCache | undefined
  readonly signatures: SignatureCache | undefined
}

type Result = MaybePromise<Auth<unknown>>

const raise: Refuse = (error) => {
  throw error
}

/** `factory` is the function that the user called, for error messages. */
export function createPipeline(
  factory: string,
  given: Policy<unknown> | readonly Policy<unknown>[],
): Pipeline {
  const options = [given].flat()
  const policies = options.map((policy) => withCaches(readPolicy(factory, policy)))
  const { maxTokenBytes, parse, choose, parseFor } = policyChooser(factory, policies)
  for (const { rules } of policies) rules.keys.warnings?.forEach(rules.report)
  const listeners = new Map(policies.map(({ rules }, at) => [options[at]?.onEvent, rules.report]))
  const headers = new Set(policies.map(({ rules }) => rules.header))

  function checkUncached(text: unknown, request: TokenRequest | undefined): Result {
    const token = parse(text)
    const policy = choose(token)
    return verify(text as string, parseFor(policy.rules, text as string, token), policy, request)
  }

  /** A cached token skips only what cannot have changed, and only while its keys are the same. */
  function checkCached(cached: VerifiedToken, rules: Rules, request: TokenRequest | undefined): Result {
    const current = rules.keys.keysFor(cached.auth, rules.report, request?.waitUntil)
    if (current === cached.keys) return admit(cached, rules, request)
    return andThen(current, (keys) =>
      keys === cached.keys ? admit(cached, rules, request) : checkUncached(cached.text, request),
    )
  }

  return {
    header: headers.size === 1 ? [...headers][0] : undefined,
    parse,
    rulesFor: (token) => choose(token).rules,

    check(text, request) {
      if (typeof text === 'string' && text.length <= maxTokenBytes) {
        for (const { rules, tokens } of policies) {
          const cached = tokens?.get(text)
          if (cached) return checkCached(cached, rules, request)
        }
      }
      return checkUncached(text, request)
    },

    async warm() {
      await Promise.all(policies.map(({ rules }) => rules.keys.warm?.(rules.report)))
    },

    reportFor(text) {
      try {
        if (listeners.size > 1) return choose(parse(text)).rules.report
      } catch {
        // The token chooses no policy.
      }
      return (record) => {
        for (const report of listeners.values()) report(record)
      }
    },
  }
}

function withCaches(rules: Rules): CachedPolicy {
  const share = Math.ceil(rules.cacheBytes / 2)
  // The token cache skips the claim rules, so it cannot serve a rule whose verdict may change.
  const keepsVerdicts = share > 0 && !rules.claimRules.some(([, rule]) => rule.everyRequest)
  return {
    rules,
    tokens: keepsVerdicts ? new TokenCache(share) : undefined,
    signatures: share > 0 ? new SignatureCache(share) : undefined,
  }
}

function verify(text: string, token: ParsedToken, policy: CachedPolicy, request?: TokenRequest): Result {
  const { rules } = policy
  checkHeader(token, rules, raise)
  const keys = rules.keys.keysFor(token, rules.report, request?.waitUntil)
  return isPromise(keys)
    ? keys.then((current) => verifyUnder(current, text, token, policy, request))
    : verifyUnder(keys, text, token, policy, request)
}

/** Checks the signature, unless the cache knows that it has held under these keys, and then all the rest. */
function verifyUnder(
  keys: KeySet,
  text: string,
  token: ParsedToken,
  { rules, tokens, signatures }: CachedPolicy,
  request: TokenRequest | undefined,
): Result {
  // A digest costs about as much as an HMAC, so it would save an HS token nothing.
  const cache = ALGORITHMS[token.header.alg as Algorithm].key === 'secret' ? undefined : signatures
  if (!cache?.wantsDigest(text)) {
    return andThen(findSigner(token, keys, rules, request?.waitUntil), ({ set }) => {
      cache?.note(text, set)
      // A token that is not worth a digest is not offered to the first level either.
      return checkSigned(text, token, set, rules, cache ? undefined : tokens, request)
    })
  }
  return andThen(sha256Base64url(text), (digest) => {
    if (cache.has(text, digest, keys)) return checkSigned(text, token, keys, rules, tokens, request)
    return andThen(findSigner(token, keys, rules, request?.waitUntil), ({ set }) => {
      cache.add(text, digest, set)
      return checkSigned(text, token, set, rules, tokens, request)
    })
  })
}

/** The steps after the signature has held under `keys`. A token that passes is offered to `tokens`. */
function checkSigned(
  text: string,
  token: ParsedToken,
  keys: KeySet,
  rules: Rules,
  tokens: TokenCache | undefined,
  request: TokenRequest | undefined,
): Result {
  const claims = checkClaims(token.claims, rules, raise)
  const partner = partnerOf(claims, rules.keys)
  const auth = Object.freeze({ claims, header: token.header, scopes: scopesOf(claims), partner })
  const verified = { text, keys, auth }
  if (!tokens) return admit(verified, rules, request)
  return andThen(admit(verified, rules, request), (result) => {
    tokens.offer(verified)
    return result
  })
}

/** The steps that run on every request, whether the token was cached or not. */
function admit(verified: VerifiedToken, rules: Rules, request: TokenRequest | undefined): Result {
  const { auth } = verified
  checkTimes(auth.claims, rules, rules.now() / 1000, raise)
  const binding = checkBinding(auth.claims.cnf, request)
  if (rules.schema || rules.revocations || rules.singleUse || isPromise(binding))
    return admitAfterWaiting(binding, verified, rules, request)
  const last = request?.lastCheck?.(auth)
  return isPromise(last) ? last.then(() => accept(auth, rules, request)) : accept(auth, rules, request)
}

async function admitAfterWaiting(
  binding: MaybePromise<void>,
  { text, auth }: VerifiedToken,
  rules: Rules,
  request: TokenRequest | undefined,
): Promise<Auth<unknown>> {
  await binding
  // A schema's output may hold what cannot be frozen, such as a Date, so each request gets its own.
  const result = rules.schema
    ? Object.freeze({ ...auth, claims: await applySchema(rules.schema, auth.claims, rules.report) })
    : auth
  if (rules.revocations)
    await checkNotRevoked(auth.claims, text.slice(0, text.lastIndexOf('.')), rules, result.claims)
  if (request?.lastCheck) await request.lastCheck(result)
  if (rules.singleUse) {
    await spendToken(rules.singleUse, auth, rules)
    // If the token expired during these waits, the record of an earlier use may have lapsed too.
    checkTimes(auth.claims, rules, rules.now() / 1000, raise)
  }
  return accept(result, rules, request)
}

function accept(auth: Auth<unknown>, rules: Rules, request: TokenRequest | undefined): Auth<unknown> {
  const instruments = rules.report.instruments ?? request?.instruments
  instruments?.tokenAccepted()
  return auth
}
