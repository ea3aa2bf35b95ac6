import { LRUCache } from 'lru-cache'
import { createReport, type OnEvent, type Report } from '../../log/report.js'
import { type Clock, oncePerMinute, systemClock } from '../../support/clock.js'
import { Options } from '../../support/options.js'
import type { Store } from '../store.js'
import { ExpiringMap } from './expiring-map.js'
import { memoryFailedEvents } from './failed-events.js'

/** The size, clock and listener of a memory store. */
export interface MemoryStoreOptions {
  /** The most finished events, the most live claims and the most marks that it holds. Default 100,000. */
  capacity?: number
  /** Told when finished events are forgotten early. Default: the receiver's `onEvent`. */
  onEvent?: OnEvent
  /** Replaces the clock, in epoch milliseconds. */
  now?: Clock
}

/**
 * A store for one process, lost on restart. When full it forgets the oldest finished events, and says so.
 * It never drops a live claim or mark: it refuses new ones instead.
 */
export function memoryStore(options: MemoryStoreOptions = {}): Store {
  const read = new Options('memoryStore', options, ['capacity', 'onEvent', 'now'])
  const capacity = read.count('capacity') ?? 100_000
  const onEvent = read.func('onEvent')
  const now = read.func('now') ?? systemClock

  const owners = new ExpiringMap<string>(capacity, now)
  const marks = new ExpiringMap<number>(capacity, now)
  let forgotten = 0
  const mayReport = oncePerMinute(now)
  // Expiry times. Only ever peeked at, so the first to go is the first that finished. Sized by
  // `maxSize`, since `max` would allocate all of the capacity at once.
  const finished = new LRUCache<string, number>({
    maxSize: capacity,
    sizeCalculation: () => 1,
    dispose(expiresAt, _, reason) {
      if (reason === 'evict' && expiresAt > now()) forgotten++
    },
  })

  const inSeconds = (seconds: number): number => now() + seconds * 1000
  const isDone = (key: string): boolean => (finished.peek(key) ?? Number.NEGATIVE_INFINITY) > now()
  const isAnothers = (key: string, owner: string): boolean => (owners.get(key)?.value ?? owner) !== owner

  function reportForgotten(report: Report | undefined): void {
    if (forgotten === 0 || !mayReport()) return
    const message = `The memory store is full and forgot ${forgotten} finished event(s) early; a late duplicate would run again. Raise its capacity of ${capacity}, or use a durable store`
    const deliver = onEvent || !report ? createReport(onEvent) : report
    forgotten = 0
    deliver({ type: 'events_forgotten', message })
  }

  const failedEvents = memoryFailedEvents(isDone)

  return {
    failedEvents,
    markCapacity: capacity,
    claim(key, owner, leaseSeconds) {
      if (isDone(key)) return 'done'
      if (isAnothers(key, owner)) return 'busy'
      owners.set(key, owner, inSeconds(leaseSeconds))
      return 'claimed'
    },
    renew(key, owner, leaseSeconds) {
      if (owners.get(key)?.value !== owner) return false
      owners.set(key, owner, inSeconds(leaseSeconds))
      return true
    },
    release(key, owner) {
      if (!isAnothers(key, owner)) owners.delete(key)
    },
    complete(key, owner, retentionSeconds, report, receiver) {
      if (receiver !== undefined) void failedEvents.remove(receiver, key)
      if (isAnothers(key, owner)) return false
      owners.delete(key)
      if (!isDone(key)) finished.set(key, inSeconds(retentionSeconds))
      reportForgotten(report)
      return true
    },
    mark(key, value, ttlSeconds, firstValue = value) {
      const old = marks.get(key)
      const expiresAt = inSeconds(ttlSeconds)
      if (old) marks.set(key, Math.max(value, old.value), Math.max(expiresAt, old.expiresAt))
      else marks.set(key, firstValue, expiresAt)
      return old === undefined
    },
    marks: (keys) => keys.map((key) => marks.get(key)?.value),
  }
}
