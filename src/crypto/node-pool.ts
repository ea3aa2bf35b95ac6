// Decides whether a signature is checked on the event loop or on Node's thread pool.
//
// The trip to the pool adds latency, so it pays only if the loop has other work meanwhile. That cannot be seen
// in advance, since requests arrive one at a time. So now and then one check goes to the pool as a trial, and
// checks keep going there for as long as the loop finds work to do while they run.
import { availableParallelism } from 'node:os'
import type { KeyKind } from './algorithms.js'

/** Roughly what one check costs, in units of 20 µs. */
const COSTS = { RSA: 2, 'P-256': 4, Ed25519: 4, 'P-384': 40, 'P-521': 60, secret: 0 } as const
/** The cost of the checks between two trials. It doubles with each trial, until one finds load. */
const TRIAL_GAP = { least: 600, most: 4800 }
/** DNS lookups and files share the pool. On two cores, they wait about 10 ms at most behind this much. */
const MAX_IN_POOL = { checks: 128, cost: 960 }
/** Waking a thread costs nearly as much as an RSA check, so a busy pool gets cheap checks a batch at a time. */
const BATCH_COST = 16
/** Further checks run on the loop, which stops it from reading more requests. */
const MAX_WAITING = 1024
/** Checks return to the loop after this many in a row that left it with nothing to do. */
const MAX_IDLE_TRIPS = 4
/** With less than this, the loop has done no more than send a check off and take its result. */
const BUSY_MILLISECONDS = 0.2

/** A signature check that can run on the pool. */
export interface PoolJob {
  readonly kind: KeyKind
  start(done: (error: unknown, isValid?: boolean) => void): void
  settle(isValid: boolean): void
}

const waiting: PoolJob[] = []
let costWaiting = 0
let checksInPool = 0
let costInPool = 0
let costSinceTrial = 0
let trialGap = TRIAL_GAP.least
let idleTripsLeft = 0
let hasOtherCores: boolean | undefined

/** Whether the next check with this kind of key should go through `inPool`. */
export function shouldUsePool(kind: KeyKind): boolean {
  if (costInPool > 0) {
    noteLoad()
    return waiting.length < MAX_WAITING
  }
  if (idleTripsLeft > 0) {
    idleTripsLeft--
    return true
  }
  costSinceTrial += COSTS[kind]
  if (costSinceTrial < trialGap) return false
  costSinceTrial = 0
  trialGap = Math.min(2 * trialGap, TRIAL_GAP.most)
  hasOtherCores ??= availableParallelism() > 1
  return hasOtherCores
}

/** Starts the job once the pool has room for it. A check that fails to run counts as a wrong signature. */
export function inPool(job: PoolJob): void {
  waiting.push(job)
  costWaiting += COSTS[job.kind]
  startWaiting()
}

function noteLoad(): void {
  idleTripsLeft = MAX_IDLE_TRIPS
  trialGap = TRIAL_GAP.least
}

function startWaiting(): void {
  // A batch that stays short is started when the last check in the pool finishes.
  if (checksInPool > 0 && costWaiting < BATCH_COST) return
  for (let job = waiting[0]; job && hasRoomFor(job); job = waiting[0]) {
    waiting.shift()
    start(job)
  }
}

function hasRoomFor({ kind }: PoolJob): boolean {
  return checksInPool < MAX_IN_POOL.checks && costInPool + COSTS[kind] <= MAX_IN_POOL.cost
}

function start(job: PoolJob): void {
  const cost = COSTS[job.kind]
  // Where checks overlap there is load for sure, and only a lone check has to watch the loop.
  const busyBefore = checksInPool === 0 ? busyMilliseconds() : undefined
  costWaiting -= cost
  checksInPool++
  costInPool += cost
  const done = (error: unknown, isValid?: boolean): void => {
    checksInPool--
    costInPool -= cost
    if (busyBefore !== undefined && busyMilliseconds() - busyBefore > BUSY_MILLISECONDS) noteLoad()
    job.settle(!error && isValid === true)
    startWaiting()
  }
  try {
    job.start(done)
  } catch (error) {
    queueMicrotask(() => done(error))
  }
}

/** Bun, Deno and fake timers may lack this measure. Then only checks that overlap count as load. */
function busyMilliseconds(): number {
  const measured = performance as { eventLoopUtilization?(): { active: number } }
  return measured.eventLoopUtilization?.().active ?? 0
}
