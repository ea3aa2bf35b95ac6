// The events that this process is working on, and the bound on how many of them run at once.
// A platform can cancel a request at any point, and none of its code runs again. So whatever a request
// holds here expires by the clock, unless the request keeps showing that it is alive.
import { AuthError } from '../../errors.js'
import { Admission, type Slot } from '../../stores/admission.js'
import { oncePerMinute } from '../../support/clock.js'
import type { ReceiverSettings } from '../options.js'
import type { ClaimAnswer } from './claim.js'

/** The longest that an event waits for its turn, then for room in the store, and then for its claim. */
export const CLAIM_SECONDS = 8

const FIRST_SWEEP_SIZE = 1024

export class InProgress {
  readonly entries = new Map<string, Entry>()
  readonly handlers: Admission
  #sweepSize = FIRST_SWEEP_SIZE
  readonly #mayWarn: () => boolean

  constructor(readonly settings: ReceiverSettings) {
    this.handlers = new Admission(settings.concurrency, CLAIM_SECONDS)
    this.#mayWarn = oncePerMinute(settings.now)
  }

  find(key: string): Entry | undefined {
    const entry = this.entries.get(key)
    return entry?.isAlive() ? entry : undefined
  }

  add(key: string): Entry {
    if (this.entries.size >= this.#sweepSize) this.#sweep()
    const entry = new Entry(key, this)
    this.entries.set(key, entry)
    return entry
  }

  isEmpty(): boolean {
    this.#sweep()
    return this.entries.size === 0
  }

  /** Refuses an event that found no slot in time, and tells the operator at most once a minute. */
  refuse(): never {
    const { concurrency, report } = this.settings
    const detail = `All ${concurrency} handler(s) that \`concurrency\` allows are running`
    if (this.#mayWarn()) report({ type: 'overloaded', message: `${detail}, so further events get a 503` })
    throw new AuthError('overloaded', 'The receiver is too busy right now', { detail })
  }

  #sweep(): void {
    for (const [key, entry] of this.entries) if (!entry.isAlive()) this.entries.delete(key)
    this.#sweepSize = Math.max(2 * this.entries.size, FIRST_SWEEP_SIZE)
  }
}

export class Entry {
  /** The store's answer, while the event is still waiting for it. Copies that arrive meanwhile share it. */
  claiming: Promise<ClaimAnswer> | undefined
  readonly #key: string
  readonly #all: InProgress
  #slot: Slot | undefined
  #expiresAt = Number.POSITIVE_INFINITY
  #latestExpiry: number | undefined

  constructor(key: string, all: InProgress) {
    this.#key = key
    this.#all = all
  }

  isAlive(): boolean {
    return this.#expiresAt > this.#all.settings.now()
  }

  /** Takes one of the `concurrency` slots. Gives a promise only if it has to wait, behind earlier events. */
  admit(): Promise<void> | undefined {
    const { handlers } = this.#all
    if (!handlers.isFull) {
      this.#slot = handlers.take()
      return undefined
    }
    return handlers.wait().then(
      (slot) => {
        this.#slot = slot
      },
      () => this.#all.refuse(),
    )
  }

  waitFor(claiming: Promise<ClaimAnswer>): void {
    this.claiming = claiming
    this.#expiresAt = this.#all.settings.now() + CLAIM_SECONDS * 1000
  }

  /** Keeps the entry for another lease, but not beyond the handler's timeout and overrun. */
  keepAlive(): void {
    const { now, leaseSeconds, timeoutSeconds, overrunSeconds } = this.#all.settings
    const time = now()
    this.claiming = undefined
    this.#latestExpiry ??= time + (timeoutSeconds + overrunSeconds + leaseSeconds) * 1000
    this.#expiresAt = Math.min(time + leaseSeconds * 1000, this.#latestExpiry)
    if (this.#slot) this.#slot.expiresAt = performance.now() + Math.max(leaseSeconds, 1) * 1000
  }

  leave(): void {
    const { entries, handlers } = this.#all
    // If this entry expired, a later copy of the event may have taken its place.
    if (entries.get(this.#key) === this) entries.delete(this.#key)
    if (this.#slot) handlers.release(this.#slot)
  }
}
