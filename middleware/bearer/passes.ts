// Keeps, for each request, the pass of each `bearerAuth` that let it through. The guards and `getAuth`
// go by these, and never by `req.auth`, which any other middleware may have set.
import { AuthError, ConfigError } from '../../src/errors.js'
import { createReport } from '../../src/log/report.js'
import { type PerObject, privateField } from '../../src/support/private-field.js'
import type { Auth, Claims } from '../../src/tokens/auth.js'
import { forFramework } from './challenge.js'
import { noToken, type Pass } from './gate.js'

interface Entry {
  readonly pass: Pass
  /** The middleware that gave the pass. */
  readonly by: object
  /** From a `bearerAuth` that ran before this one. */
  readonly earlier: Entry | undefined
}

/** The field is global, so that an imported and a required copy of this package agree on it. */
function sharedEntries(): PerObject<Entry> {
  const globals = globalThis as Record<symbol, PerObject<Entry> | undefined>
  const key = Symbol.for('sallyport.admissions')
  globals[key] ??= privateField()
  return globals[key]
}

const entries = /* @__PURE__ */ sharedEntries()

/** Marks a `bearerAuth` middleware with the type of its claims, for `getAuth` and the guards. */
export interface Verifies<C> {
  /** It is never set, and only carries the type. */
  readonly claimsType?: C
}

/** Records the pass for the framework's request or context. `gate` is the middleware that gave it. */
export function admit(holder: object, pass: Pass, gate: object): void {
  entries.set(holder, { pass, by: gate, earlier: entries.get(holder) })
}

/**
 * The pass that `gate` gave. If no gate is named, it is the last pass that has a token, or else the last
 * pass. `caller` is the function that the user called, for the warning.
 */
export function findPass(holder: object, gate: object | undefined, caller: string): Pass | undefined {
  const last = entries.get(holder)
  if (!gate && last?.earlier) warnIfAmbiguous(last, caller)
  for (let entry = last; entry; entry = entry.earlier) {
    if (gate ? entry.by === gate : entry.pass.auth) return entry.pass
  }
  return gate ? undefined : last?.pass
}

/** For each gate, the callers that have been warned of it. */
const warned = /* @__PURE__ */ new WeakMap<object, Set<string>>()

/** Gates that saw the same token agree. Otherwise the app may take one party's claims for another's. */
function warnIfAmbiguous({ pass, by: gate, earlier }: Entry, caller: string): void {
  let other = earlier
  while (other && other.pass.token === pass.token) other = other.earlier
  if (!other || warned.get(gate)?.has(caller)) return
  warned.set(gate, new Set(warned.get(gate)).add(caller))
  const fix = caller.startsWith('require') ? `${caller}(auth, …)` : `${caller}(req, auth)`
  pass.settings.report({
    type: 'config_warning',
    message: `${caller} is ambiguous: more than one bearerAuth ran, and it goes by the last that found a token. Name the one that you mean, as in ${fix}`,
  })
}

function passFor(caller: string, holder: object, gate: object | undefined): Pass | undefined {
  const pass = findPass(holder, gate, caller)
  if (gate && !pass)
    throw new ConfigError(`${caller}: the bearerAuth that was given has not run on this request`)
  return pass
}

/** As `getAuth`, but `undefined` when no token was verified: for routes under `optional`. */
export function findAuth<C = Claims>(request: object, by?: Verifies<C>): Auth<C> | undefined {
  return passFor('findAuth', request, by)?.auth as Auth<C> | undefined
}

let warnedOfNoGate = false

/**
 * The verified token of this request or context. Throws an `AuthError` if there is none. If you give it
 * the middleware too, it goes by that one alone, and the claims have the type of its `schema`.
 *
 * @example
 * const auth = bearerAuth({ issuer, audience, schema })
 * app.get('/me', auth, (req, res) => res.json(getAuth(req, auth).claims.email))
 */
export function getAuth<C = Claims>(request: object, by?: Verifies<C>): Auth<C> {
  const pass = passFor('getAuth', request, by)
  if (pass?.auth) return pass.auth as Auth<C>
  if (pass) throw forFramework(noToken(), pass.settings)

  const message = 'getAuth found no token, because no bearerAuth ran before it'
  const detail = 'mount bearerAuth({ … }) ahead of this route, or use findAuth on a public one'
  if (!warnedOfNoGate) createReport(undefined)({ type: 'misconfigured', message: `${message}: ${detail}` })
  warnedOfNoGate = true
  throw forFramework(new AuthError('token_missing', message, { detail }), {})
}
