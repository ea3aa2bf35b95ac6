import { sha256Hex } from '#crypto'
import { AuthError } from '../../errors.js'
import type { Secret } from '../../keys/material/secret.js'
import { secretSource } from '../../keys/shared-secret.js'
import { andThen } from '../../support/async.js'
import { decodeBase64, decodeHex, encodeHex } from '../../support/bytes.js'
import { isObject, type JsonObject, own } from '../../support/json.js'
import { Options } from '../../support/options.js'
import type { Claims } from '../../tokens/auth.js'
import { createPipeline } from '../../tokens/pipeline.js'
import type { ClaimRule, Policy } from '../../tokens/policy.js'
import { readPolicy } from '../../tokens/rules.js'
import { buildScheme, requiredName, type SchemeOptions, schemeOptionNames } from './build-scheme.js'
import { eitherSignature } from './either-signature.js'
import { requiredHeader } from './headers.js'
import { bodyMismatch } from './mismatch.js'
import type { CheckBody, Scheme, Signature } from './scheme.js'

/** Where the JWT is, which tokens to trust, and where the body's hash is. */
export interface JwtSignature {
  /** The header that holds the JWT, bare or after `Bearer`. */
  header: string
  /** As for `createVerifier`, with the receiver's clock and `onEvent`. The tolerance defaults to 60 s. */
  policy: Omit<Policy, 'schema' | 'singleUse' | 'cache' | 'now' | 'onEvent'>
  /** The shared secret or, while you rotate it, a list. It takes the place of `policy.keys`. */
  secret?: Secret | readonly Secret[]
  /** Claims that must have this value, or one of these, such as your account's id at the sender. */
  claims?: Readonly<Record<string, string | readonly string[]>>
  /** The claim that holds the SHA-256 of the body. */
  hashClaim: string
  /** Default `hex`. `base64` takes both alphabets, padded or not. */
  hashEncoding?: 'hex' | 'base64'
}

/** A sender that signs a JWT with a hash of the body. */
export interface JwtSchemeOptions<Payload = JsonObject> extends JwtSignature, SchemeOptions<Payload> {
  /** Other JWTs that the sender may send. Any one that holds is enough. */
  alternatives?: readonly JwtSignature[]
}

const SIGNATURE_OPTIONS = ['header', 'policy', 'secret', 'claims', 'hashClaim', 'hashEncoding'] as const
const CLOCK_TOLERANCE_SECONDS = 60

/**
 * Any sender that signs a JWT with the SHA-256 of the body.
 *
 * @example
 * jwtScheme({
 *   name: 'acme', header: 'X-Acme-Signature', hashClaim: 'sha256', eventId: (payload) => payload.id,
 *   secret: process.env.ACME_SECRET, policy: { issuer: 'acme', audience: false },
 * })
 */
export function jwtScheme<Payload = JsonObject, Events = Record<string, unknown>>(
  options: JwtSchemeOptions<Payload>,
): Scheme<unknown extends Events ? Record<string, unknown> : Events, Payload>
export function jwtScheme(options: JwtSchemeOptions<unknown>): Scheme<unknown> {
  const read = new Options('jwtScheme', options, [
    ...SIGNATURE_OPTIONS,
    'alternatives',
    ...schemeOptionNames(),
  ])
  const name = requiredName(read)
  const alternatives = read.check('alternatives', 'a list', Array.isArray) ?? []
  const others = alternatives.map((one) =>
    jwtSignature(name, one, new Options('jwtScheme: `alternatives`', one, SIGNATURE_OPTIONS)),
  )
  return buildScheme(read, {
    signature: others.reduce(eitherSignature, jwtSignature(name, options, read)),
    headers: [options, ...alternatives].map(({ header }) => header),
    describe: () => ({ builder: 'jwtScheme', options }),
  })
}

function jwtSignature(name: string, options: JwtSignature, read: Options<JwtSignature>): Signature {
  const tokenIn = requiredHeader(read.text('header') ?? read.fail('`header` is required'))
  if (!read.text('hashClaim')) read.fail('`hashClaim` is required')
  read.check('hashEncoding', "'hex' or 'base64'", (it) => it === 'hex' || it === 'base64')
  const policy = policyOf(name, options, read)
  // A bad policy is the scheme's mistake, so it is refused now and not when a receiver starts.
  readPolicy(name, policy)

  return (receiver) => {
    const { check } = createPipeline(name, { ...policy, ...receiver })
    const toBodyCheck = ({ claims }: { claims: unknown }): CheckBody => hashCheck(claims as Claims, options)
    return ({ header, waitUntil }) =>
      andThen(check(tokenIn(header).replace(/^bearer +/i, ''), waitUntil && { waitUntil }), toBodyCheck)
  }
}

function policyOf(name: string, options: JwtSignature, read: Options<JwtSignature>): Policy {
  const given = options.policy
  if (!isObject(given)) read.fail('`policy` is required, with `issuer`, `audience` and `keys`')
  for (const option of ['schema', 'singleUse']) {
    if (option in given)
      read.fail(`\`policy.${option}\` does not apply to a webhook's signature. Leave it out`)
  }
  const policy: Policy = {
    ...given,
    clockToleranceSeconds: given.clockToleranceSeconds ?? CLOCK_TOLERANCE_SECONDS,
    // Each delivery has a token of its own, so a cache would only fill up.
    cache: false,
  }
  if ('secret' in options) {
    if (given.keys) read.fail('give `secret` or `policy.keys`, not both')
    policy.keys = secretSource(name, [options.secret].flat())
  }
  const claims = read.check('claims', 'an object', isObject) ?? {}
  const readClaims = new Options(`${name}: \`claims\``, claims, Object.keys(claims))
  for (const claim of Object.keys(claims)) {
    const values = readClaims.setIfWritten(claim).texts(claim) ?? []
    if (given.claimRules?.[claim]) read.fail(`"${claim}" is in both \`claims\` and \`policy.claimRules\``)
    const rule: ClaimRule = { must: "be this receiver's own", test: (it) => values.includes(it as string) }
    policy.requiredClaims = [...(policy.requiredClaims ?? []), claim]
    policy.claimRules = { ...policy.claimRules, [claim]: rule }
  }
  return policy
}

/** The hash is no secret, since anyone can compute it from the body, so it is compared as plain text. */
function hashCheck(claims: Claims, { hashClaim, hashEncoding }: JwtSignature): CheckBody {
  const claim = own(claims, hashClaim)
  const text = typeof claim === 'string' ? claim : ''
  const signed = hashEncoding === 'base64' ? encodeHex(decodeBase64(text) ?? new Uint8Array()) : text
  if (signed.length !== 64) throw noHash(hashClaim)
  return (body) =>
    andThen(sha256Hex(body), (actual) => {
      if (actual === signed || actual === signed.toLowerCase()) return
      throw decodeHex(signed) ? bodyMismatch() : noHash(hashClaim)
    })
}

function noHash(hashClaim: string): AuthError {
  return new AuthError('claim_invalid', `The token has no SHA-256 of the body in its "${hashClaim}" claim`)
}
