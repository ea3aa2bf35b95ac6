// Shares out one pool's connections. A transaction waits here and not in the pool's queue, so that it can be
// refused in time, and so that the statements which finish work are next in the pool's queue.
import { type MaybePromise, within } from '../../support/async.js'
import { Admission, type Slot } from '../admission.js'
import { isWorkers } from '../runtime.js'
import type { Row } from '../sql/tables.js'
import { STORE_TIMEOUT_SECONDS } from '../store.js'
import { Connection } from './connection.js'
import { isError, type PgPool, rowsOf } from './pg.js'
import { PreparedStatements } from './prepared.js'
import { type Query, toSend } from './query.js'

/** More of a `pg` Pool, which an app's wrapper around one may lack. */
interface PoolDetails {
  readonly constructor: new (options: unknown) => PgPool & PoolDetails
  readonly options?: { readonly max?: number; readonly maxUses?: number }
  readonly totalCount: number
  readonly idleCount: number
  listeners(event: string): unknown[]
  on(event: string, listener: unknown): unknown
}

/** Well past the caller's own deadline, so that a slow commit can still land. Then the connection is closed. */
const STATEMENT_TIMEOUT_SECONDS = 10

const byPool = /* @__PURE__ */ new WeakMap<PgPool, Connections>()

export class Connections {
  readonly #pool: PgPool & PoolDetails
  readonly #admission: Admission
  readonly #prepared = new PreparedStatements()
  /** Ends a transaction whose handler is out of time. */
  readonly #overdue = new Set<() => void>()
  readonly #isSharedOnWorkers: boolean

  static of(pool: PgPool): Connections {
    const connections = byPool.get(pool) ?? new Connections(pool as PgPool & PoolDetails)
    byPool.set(pool, connections)
    return connections
  }

  private constructor(pool: PgPool & PoolDetails) {
    this.#pool = pool
    this.#admission = new Admission(pool.options?.max ?? 10, STORE_TIMEOUT_SECONDS)
    this.#isSharedOnWorkers = isWorkers() && pool.options?.maxUses === 1
  }

  /** Runs one statement. Rejects without sending it if no connection comes in time. */
  async query(query: Query): Promise<Row[]> {
    const slot = this.#isSharedOnWorkers ? await this.#admitStatement(query) : undefined
    const connection = await this.#open(slot, STORE_TIMEOUT_SECONDS)
    try {
      const result = await within(STATEMENT_TIMEOUT_SECONDS, connection.query(...toSend(query, connection)))
      connection.release()
      return rowsOf(result)
    } catch (error) {
      if (isError('oneRow', error)) connection.release()
      else await connection.close()
      throw error
    }
  }

  /** Gives a connection to keep, and the slot to extend while it is kept. May reject with `overloaded`. */
  async reserve(giveUpAt: number): Promise<{ connection: Connection; slot: Slot }> {
    if (this.#admission.isFull) this.#endOneOverdue()
    const slot = await this.#admission.wait()
    return { slot, connection: await this.#open(slot, (giveUpAt - performance.now()) / 1000) }
  }

  /** Calls `end` as soon as anything else needs a connection. Gives the function that withdraws it. */
  whenNeeded(end: () => void): () => void {
    // On Workers, the request that needs a connection could not close another request's.
    if (this.#admission.hasWaiters || isWorkers()) end()
    else this.#overdue.add(end)
    return () => this.#overdue.delete(end)
  }

  /** Elsewhere than on Workers, statements come in a few batches, and the pool's own limit applies. */
  #admitStatement({ isUrgent }: Query): MaybePromise<Slot> {
    return isUrgent ? this.#admission.take() : this.#admission.wait()
  }

  #open(slot: Slot | undefined, seconds: number): Promise<Connection> {
    const { idleCount, totalCount } = this.#pool
    if (!slot && idleCount === 0 && totalCount >= this.#admission.limit) this.#endOneOverdue()
    const pool = this.#isSharedOnWorkers ? poolLike(this.#pool) : this.#pool
    return Connection.open(pool, this.#prepared, seconds, () => slot && this.#admission.release(slot))
  }

  #endOneOverdue(): void {
    const [end] = this.#overdue
    if (!end) return
    this.#overdue.delete(end)
    end()
  }
}

/**
 * On Workers, a pool counts a cancelled request's connection for ever, and it opens a waiter's connection from
 * within another request. So each connection comes from a pool of its own, and our slots keep the count.
 */
function poolLike(pool: PgPool & PoolDetails): PgPool {
  const copy = new pool.constructor(pool.options)
  for (const listener of pool.listeners('connect')) copy.on('connect', listener)
  copy.on('error', () => {})
  return copy
}
