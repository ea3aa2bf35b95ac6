// A receiver's log. Without an `onEvent`, the console hears of everything that leaves an event unprocessed,
// but in a bounded number of lines, since anyone can send us requests.
import type { LogRecord } from '../../log/records.js'
import { createReport, extended, isPrinted, type OnEvent, type Report } from '../../log/report.js'
import { after } from '../../support/async.js'
import { type Clock, oncePerMinute, secondsSince } from '../../support/clock.js'
import { quote } from '../../support/text.js'

export interface ReceiverLog {
  /** Adds the receiver's name to each record. */
  readonly report: Report
  /** Gives a report that also adds this event's id and type. */
  forEvent(id: string, type: string): Report
  /** Prints the counts whose minute is over. Each delivery calls it, since a frozen process runs no timer. */
  printDueCounts(): void
  /** Prints the counts that are still waiting, before the process ends. */
  printCounts(): void
}

const PRINT_EVERY_SECONDS = 60
const MAX_IGNORED_TYPES = 100

export function createReceiverLog(name: string, onEvent: OnEvent | undefined, now: Clock): ReceiverLog {
  const deliver = createReport(onEvent)
  const { instruments } = deliver
  const digest = (what: string): Digest => new Digest(`Receiver ${quote(name)}`, what, now, deliver)
  const digests = new Map<LogRecord['type'], Digest>([
    ['request_refused', digest('refused a delivery')],
    ['body_consumed', digest('could not read a body')],
    ['handler_slow', digest('ran a slow handler')],
  ])
  const ignoredTypes = new Set<string | undefined>()
  const mayWarnOfRefusal = oncePerMinute(now)

  /** The first of a kind is a warning, so that it shows wherever only warnings and errors do. */
  function isFirst({ type, eventType }: LogRecord): boolean {
    if (type === 'event_ignored') {
      if (ignoredTypes.has(eventType) || ignoredTypes.size >= MAX_IGNORED_TYPES) return false
      ignoredTypes.add(eventType)
      return true
    }
    return type === 'request_refused' && mayWarnOfRefusal()
  }

  function report(given: LogRecord): void {
    const record = given.code === 'signature_invalid' ? withKeyHint(given) : given
    const digest = onEvent ? undefined : digests.get(record.type)
    if (digest) digest.add(record)
    else deliver(extended(record, isFirst(record) ? { level: 'warn', receiver: name } : { receiver: name }))
  }
  report.instruments = instruments

  return {
    report,
    forEvent(id, eventType) {
      function reportOnEvent(record: LogRecord): void {
        if (!onEvent && !isPrinted(record) && record.type !== 'event_ignored') return
        const message = `${record.message} (${quote(eventType)} event ${quote(id)})`
        report(extended(record, { message, id, eventType }))
      }
      reportOnEvent.instruments = instruments
      return reportOnEvent
    },
    printDueCounts() {
      for (const digest of digests.values()) digest.printIfDue()
    },
    printCounts() {
      for (const digest of digests.values()) digest.print()
    },
  }
}

function withKeyHint(record: LogRecord): LogRecord {
  return {
    ...record,
    message: `${record.message}. Do the sender and the receiver have the same secret or key?`,
  }
}

/** Prints the first record of one type at once, and then a count of the others at most once a minute. */
class Digest {
  /** By code, of which there is a fixed number. */
  readonly #counts = new Map<string | undefined, { count: number; last: LogRecord }>()
  #printedAt = Number.NEGATIVE_INFINITY
  #minute = 0

  constructor(
    private readonly receiver: string,
    private readonly what: string,
    private readonly now: Clock,
    private readonly deliver: Report,
  ) {}

  add(record: LogRecord): void {
    const { type, code, message } = record
    if (this.#counts.size === 0 && this.#isDue()) {
      this.#deliver(record, `${this.receiver} ${this.what}${code ? ` with ${code}` : ''}: ${message}`)
      return
    }
    if (this.#counts.size === 0) this.#startTimer()
    this.#counts.set(code, { count: (this.#counts.get(code)?.count ?? 0) + 1, last: { type, message } })
    this.printIfDue()
  }

  printIfDue(): void {
    if (this.#counts.size > 0 && this.#isDue()) this.print()
  }

  print(): void {
    const counts = [...this.#counts]
    const [first] = this.#counts.values()
    if (!first) return
    this.#counts.clear()
    const total = counts.reduce((sum, [, { count }]) => sum + count, 0)
    const causes = counts.map(([code, { count, last }]) =>
      code ? `${count} with ${code} (${last.message})` : last.message,
    )
    this.#deliver(first.last, `${this.receiver} ${this.what} ${total} more time(s): ${causes.join('; ')}`)
  }

  #isDue(): boolean {
    return secondsSince(this.#printedAt, this.now()) >= PRINT_EVERY_SECONDS
  }

  /** The timer is not cancelled, because on Workers only the request that started it may touch it. */
  #startTimer(): void {
    const minute = this.#minute
    const seconds = PRINT_EVERY_SECONDS - secondsSince(this.#printedAt, this.now())
    after(seconds, () => minute === this.#minute && this.print(), 'background')
  }

  #deliver({ type }: LogRecord, message: string): void {
    this.#printedAt = this.now()
    this.#minute++
    this.deliver({ type, message, ...(type === 'request_refused' && { level: 'warn' }) })
  }
}
