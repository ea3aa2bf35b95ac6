// The events of API Gateway (payload formats 1.0 and 2.0) and of function URLs.
import type { Body, InboundWithBody, Reply } from '../../middleware/http.js'
import { encodeUtf8 } from '../../src/support/bytes.js'
import { isObject } from '../../src/support/json.js'
import { gatewayCertificate } from './platform.js'

/** The part of an API Gateway or function URL event that we use. */
export interface HttpEvent {
  readonly httpMethod?: string
  readonly requestContext?: object
  readonly path?: string
  readonly rawPath?: string
  readonly rawQueryString?: string
  readonly queryStringParameters?: Readonly<Record<string, string | undefined>> | null
  readonly multiValueQueryStringParameters?: Readonly<Record<string, readonly string[] | undefined>> | null
  readonly headers?: Readonly<Record<string, string | undefined>> | null
  readonly multiValueHeaders?: Readonly<Record<string, readonly string[] | undefined>> | null
  readonly cookies?: readonly string[]
  readonly body?: unknown
  readonly isBase64Encoded?: boolean
}

/** The answer, in the form that API Gateway and function URLs both take. */
export interface HttpResult {
  statusCode: number
  headers: Record<string, string>
  body: string
}

interface RequestContext {
  readonly http?: { readonly method?: string }
  readonly path?: string
}

export function fromLambda(event: HttpEvent, context?: unknown): InboundWithBody {
  const headers = headersOf(event)
  const { http, path }: RequestContext = event.requestContext ?? {}
  return {
    method: (event.httpMethod ?? http?.method ?? '').toUpperCase(),
    // In format 1.0, only the request context's path includes the stage, as the caller's URL does.
    path: () => event.rawPath ?? path ?? event.path ?? '',
    query: () => event.rawQueryString ?? queryOf(event),
    clientCertificate: () => gatewayCertificate(event.requestContext),
    // Lambda freezes the process as soon as the handler returns.
    waitUntil: undefined,
    native: event,
    context: { event, context },
    header: (name) => headers.get(name),
    headers: () => Object.fromEntries(headers),
    body: () => bodyOf(event),
    abandon() {},
  }
}

/** Format 1.0 has only the decoded parameters. We encode them as a form, which is how senders sign them. */
function queryOf(event: HttpEvent): string {
  const parameters = Object.entries(
    event.multiValueQueryStringParameters ?? event.queryStringParameters ?? {},
  )
  const pairs = parameters.flatMap(([name, values = []]) => [values].flat().map((value) => [name, value]))
  return new URLSearchParams(pairs).toString()
}

function headersOf({ headers, multiValueHeaders, cookies }: HttpEvent): Map<string, string> {
  const merged = byLowerCaseName(headers ?? {})
  // Format 1.0 has every header in both places, but only the last value of each in `headers`.
  if (multiValueHeaders)
    for (const [name, value] of byLowerCaseName(multiValueHeaders)) merged.set(name, value)
  if (cookies?.length) merged.set('cookie', cookies.join('; '))
  return merged
}

function byLowerCaseName(
  headers: NonNullable<HttpEvent['headers' | 'multiValueHeaders']>,
): Map<string, string> {
  const joined = new Map<string, string>()
  for (const key of Object.keys(headers)) {
    const value = headers[key]
    if (!value) continue
    const name = key.toLowerCase()
    const separator = name === 'cookie' ? '; ' : ', '
    const text = Array.isArray(value) ? value.join(separator) : String(value)
    const earlier = joined.get(name)
    joined.set(name, earlier === undefined ? text : earlier + separator + text)
  }
  return joined
}

const FIX =
  "Pass the event as Lambda gave it, before any middleware (such as Middy's JSON parser) replaces event.body."

function bodyOf({ body, isBase64Encoded }: HttpEvent): Body {
  const text = body ?? ''
  if (typeof text !== 'string') return { parsed: body, fix: FIX }
  return { bytes: isBase64Encoded ? Buffer.from(text, 'base64') : encodeUtf8(text) }
}

export function toResult({ status, headers, body }: Reply): HttpResult {
  return { statusCode: status, headers: { ...headers }, body }
}

/** Adds the gate's headers to a result. One with no `statusCode` is a body, and stays as it is. */
export function withResultHeaders<Result>(result: Result, headers: Reply['headers'] | undefined): Result {
  if (!headers || !isObject(result) || result.statusCode === undefined) return result
  return { ...result, headers: { ...headers, ...(result.headers as object | undefined) } }
}
