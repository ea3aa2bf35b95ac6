// Step one of the pipeline: size and shape (RFC 7515 §5.2, RFC 7519 §7.2). Nothing here is trusted yet.
import { decodeSegment } from '#crypto'
import { AuthError } from '../errors.js'
import { isObject, type JsonObject, MAX_JSON_DEPTH, parseJson, walkJson } from '../support/json.js'
import { whyNoJwt, whyNotBase64url } from './causes.js'

/** A token's header. `jku`, `x5u`, `jwk` and `x5c` are never read (RFC 8725 §3.10). */
export interface Header {
  readonly alg: string
  readonly kid?: string
  readonly typ?: string
  readonly [name: string]: unknown
}

/** Header and claims are deeply frozen, so that requests can share them. */
export interface ParsedToken {
  readonly header: Header
  readonly claims: Readonly<JsonObject>
  /** The text that was signed: the first two segments. */
  readonly signed: string
  readonly signature: string
}

/** The default of `maxTokenBytes`. A valid token is ASCII, so its length is its size. */
export const MAX_TOKEN_LENGTH = 16 * 1024
export const HIGHEST_MAX_TOKEN_BYTES = 1024 * 1024

const BASE64URL = /^[\w-]*$/

export function parseToken(token: unknown, maxBytes = MAX_TOKEN_LENGTH): ParsedToken {
  if (token === undefined || token === null || token === '') {
    throw new AuthError('token_missing', 'No token was given')
  }
  if (typeof token !== 'string') throw malformed('is not a string')
  checkSize(token, maxBytes)
  const first = token.indexOf('.')
  const second = token.indexOf('.', first + 1)
  if (second < 0 || token.includes('.', second + 1))
    throw malformed('is not a signed JWT, which has three segments', whyNoJwt(token))

  const headerText = token.slice(0, first)
  const payload = token.slice(first + 1, second)
  const signature = token.slice(second + 1)
  // The characters of the other two segments are checked as they are decoded.
  if (
    !BASE64URL.test(signature) ||
    !endsCleanly(headerText) ||
    !endsCleanly(payload) ||
    !endsCleanly(signature)
  )
    throw notBase64url(token)
  const header = readHeader(headerText)
  return { header, claims: readObject(payload, header), signed: token.slice(0, second), signature }
}

export function checkSize(token: string, maxBytes: number): void {
  if (token.length <= maxBytes) return
  throw new AuthError('token_too_large', `The token is larger than ${maxBytes} bytes`, {
    detail: `it has ${token.length}, and the policy's \`maxTokenBytes\` sets the limit`,
  })
}

/** The spare bits of the last digit must be zero (RFC 4648 §3.5), or one token would have many spellings. */
function endsCleanly(segment: string): boolean {
  const spare = segment.length % 4
  if (spare === 0) return true
  return (
    spare !== 1 && (spare === 2 ? 'AQgw' : 'AEIMQUYcgkosw048').includes(segment.charAt(segment.length - 1))
  )
}

/** An issuer's tokens nearly all have the same header, so the last one is remembered. */
let last: { segment: string; header: Header } | undefined

function readHeader(segment: string): Header {
  if (last?.segment === segment) return last.header
  const header = { ...readObject(segment) }
  if (typeof header.alg !== 'string') throw malformed('names no algorithm')
  for (const name of ['kid', 'typ']) {
    // Some issuers write null for a member that they do not use, and some number their keys.
    const value = header[name]
    if (value === null) delete header[name]
    else if (Number.isSafeInteger(value)) header[name] = String(value)
    else if (value !== undefined && typeof value !== 'string')
      throw malformed(`has a "${name}" that is no string`)
  }
  // RFC 7515 §4.1.11: critical extensions must be understood, and we understand none.
  if (header.crit !== undefined) throw malformed('has a "crit" header, and no extension is supported')
  last = { segment, header: Object.freeze(header) as Header }
  return last.header
}

/** Reads the header or, given the header, the payload. */
function readObject(segment: string, header?: Header): JsonObject {
  const part = header ? 'payload' : 'header'
  const value = parseJson(decodeSegment(segment))
  if (!isObject(value)) {
    if (!BASE64URL.test(segment)) throw notBase64url(segment)
    // `cty` announces a nested token (RFC 7519 §5.2), but some issuers also put it on plain ones.
    const isNested = typeof header?.cty === 'string' && /^(application\/)?jwt$/i.test(header.cty)
    throw malformed(
      isNested ? 'holds another JWT, which is not supported' : `has a ${part} that is not a JSON object`,
    )
  }
  if (!walkJson(value, Object.freeze))
    throw malformed(`has a ${part} nested more than ${MAX_JSON_DEPTH} deep`)
  return value
}

function notBase64url(text: string): AuthError {
  return malformed('has a segment that is not strict base64url', whyNotBase64url(text))
}

function malformed(problem: string, detail?: string): AuthError {
  return new AuthError('token_malformed', `The token ${problem}`, { detail })
}
