// Every call to a store goes through here, for its admission, its deadline and its timing. A store that
// answers at once, as the memory store does, pays for no promise and no timer.
import { AuthError } from '../errors.js'
import type { Report } from '../log/report.js'
import { isPromise, type MaybePromise, within } from '../support/async.js'
import { oncePerMinute } from '../support/clock.js'
import { Admission, type Slot } from './admission.js'
import { STORE_TIMEOUT_SECONDS } from './store.js'

type Call<T> = () => MaybePromise<T>

interface Load {
  readonly admission: Admission
  refusals: number
  mayReport(): boolean
}

/** How many steps a store is given at once. The limit rises while it answers quickly, and falls when not. */
const IN_FLIGHT = { least: 16, first: 128, most: 1024 }
const QUICK_SECONDS = 0.5
const SLOW_SECONDS = 1

const loads = /* @__PURE__ */ new WeakMap<object, Load>()

/**
 * Runs a step that starts work, once the store has room for it. `step` names the store's method. Throws or
 * rejects with a 503: `overloaded` if `call` was never made, and `store_unavailable` if it failed or hung.
 */
export function askStore<T>(store: object, step: string, call: Call<T>, report?: Report): MaybePromise<T> {
  const admission = loads.get(store)?.admission
  try {
    // An inbox admits its transactions itself, since each keeps a connection for as long as its handler runs.
    const answer =
      admission?.isFull && step !== 'begin'
        ? admission.wait().then((slot) => run(store, step, call, report, slot))
        : run(store, step, call, report)
    return isPromise(answer) ? answer.catch((error: unknown) => refuse(store, error, report)) : answer
  } catch (error) {
    return refuse(store, error, report)
  }
}

/**
 * Runs a step that keeps or finishes work, ahead of all that wait in `askStore`. It is never refused. Throws
 * or rejects with the store's own error, or with a `DeadlineError`.
 */
export function askStoreFirst<T>(
  store: object,
  step: string,
  call: Call<T>,
  report?: Report,
): MaybePromise<T> {
  return run(store, step, call, report)
}

function run<T>(store: object, step: string, call: Call<T>, report?: Report, given?: Slot): MaybePromise<T> {
  const instruments = report?.instruments
  let answer: MaybePromise<T> | undefined
  let failed = true
  const calledAt = instruments ? performance.now() : 0
  try {
    answer = call()
    failed = false
  } finally {
    if (!isPromise(answer)) {
      if (given) loadOf(store).admission.release(given)
      instruments?.storeStep(step, (performance.now() - calledAt) / 1000, failed)
    }
  }
  if (!isPromise(answer)) return answer

  const { admission } = loadOf(store)
  const slot = step === 'begin' ? undefined : (given ?? admission.take())
  const startedAt = calledAt || performance.now()
  const settle = (hasFailed: boolean): void => {
    const seconds = (performance.now() - startedAt) / 1000
    instruments?.storeStep(step, seconds, hasFailed)
    if (!slot) return
    if (seconds > SLOW_SECONDS) admission.limit = Math.max(admission.limit - 1, IN_FLIGHT.least)
    else if (seconds < QUICK_SECONDS && !hasFailed && admission.isFull)
      admission.limit = Math.min(admission.limit + 1, IN_FLIGHT.most)
    admission.release(slot)
  }
  const timed = within(STORE_TIMEOUT_SECONDS, answer) as Promise<T>
  timed.then(
    () => settle(false),
    () => settle(true),
  )
  return timed
}

function loadOf(store: object): Load {
  let load = loads.get(store)
  if (!load) {
    const admission = new Admission(IN_FLIGHT.first, STORE_TIMEOUT_SECONDS)
    load = { admission, refusals: 0, mayReport: oncePerMinute(() => performance.now()) }
    loads.set(store, load)
  }
  return load
}

function refuse(store: object, error: unknown, report: Report | undefined): never {
  if (!(error instanceof AuthError && error.code === 'overloaded')) {
    report?.({ type: 'store_unavailable', message: 'The store failed, so the request got a 503', error })
    throw new AuthError('store_unavailable', 'The store cannot be reached right now', { cause: error })
  }
  const load = loadOf(store)
  load.refusals++
  if (report && load.mayReport()) {
    report({
      type: 'overloaded',
      message: `The store cannot keep up, so ${load.refusals} request(s) got a 503`,
    })
    load.refusals = 0
  }
  throw error
}
