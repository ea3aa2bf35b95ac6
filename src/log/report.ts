// Delivers log records to the app's `onEvent`, or to the console if it has none.
import { plainError } from '../support/plain-error.js'
import { type Instruments, instrumentsOf } from './instruments.js'
import { type LogRecord, levelOf, type SallyportEvent } from './records.js'

export type OnEvent = (event: SallyportEvent) => unknown

/** Delivers a record, and never throws. Code that wraps one must pass `instruments` on. */
export interface Report {
  (record: LogRecord): void
  readonly instruments?: Instruments | undefined
}

export function createReport(onEvent: OnEvent | undefined): Report {
  if (!onEvent) return print
  const report = (record: LogRecord): void => {
    const failed = (error: unknown): void => {
      print(record)
      print({ type: 'misconfigured', message: `onEvent failed on ${record.type}`, error })
    }
    try {
      const result = onEvent(forListener(record))
      if (result !== undefined) Promise.resolve(result).catch(failed)
    } catch (error) {
      failed(error)
    }
  }
  return Object.assign(report, { instruments: instrumentsOf(onEvent) })
}

/** The app gets its own handler's error whole. A client's error may hold credentials, so it is cut down. */
function forListener(record: LogRecord): SallyportEvent {
  const event = extended(record, { level: levelOf(record) })
  const isFromClient = record.error !== undefined && record.type.endsWith('_unavailable')
  return isFromClient ? { ...event, error: plainError(record.error) } : event
}

/** A copy with more members. On Node 20, a spread followed by new members takes over ten times as long. */
export function extended<More extends Partial<SallyportEvent>>(
  record: LogRecord,
  more: More,
): LogRecord & More {
  return Object.assign({}, record, more)
}

/** Whether the console shows this record when the app has no `onEvent`. */
export function isPrinted(record: LogRecord): boolean {
  const level = levelOf(record)
  return level === 'warn' || level === 'error'
}

function print(record: LogRecord): void {
  if (!isPrinted(record)) return
  const { message, error } = record
  // The message may quote a caller, so it must not be the format string.
  console[levelOf(record)]('sallyport:', message, ...(error === undefined ? [] : [plainError(error)]))
}
