// One connection, from when the pool hands it over until it goes back clean or is closed.
import { within } from '../../support/async.js'
import type { Values } from '../sql/tables.js'
import type { PgClient, PgPool, PgResult } from './pg.js'
import type { PreparedStatements } from './prepared.js'

/** What `pg` keeps on a client for PostgreSQL's cancel request. Its native binding has none of it. */
interface Cancellable {
  readonly host: string
  readonly port: number
  readonly processID: number
  readonly secretKey: number
  readonly connection: { constructor: new () => CancelSocket }
}

interface CancelSocket {
  readonly stream: { destroy(): void }
  connect(portOrPath: number | string, host?: string): void
  cancel(processID: number, secretKey: number): void
  on(event: string, listener: () => void): unknown
}

const CLEAN_UP_SECONDS = 1

export class Connection {
  readonly #client: PgClient
  readonly #prepared: PreparedStatements
  readonly #onRelease: () => void
  /** Statements go one at a time, in order, since `pg` has deprecated its own queue. */
  #tail: Promise<unknown> = Promise.resolve()
  #unfinished = 0
  #isClosing = false
  #isBroken = false
  readonly #onError = (): void => {
    this.#isBroken = true
  }

  /** Calls `onRelease` once, when the connection is given up or could not be had in time. */
  static async open(
    pool: PgPool,
    prepared: PreparedStatements,
    seconds: number,
    onRelease: () => void,
  ): Promise<Connection> {
    let isWanted = true
    // The pool takes its own error listener off as it hands a client over. With the promise form of `connect`,
    // the tick without one would be enough for a broken connection to end the process.
    const opening = new Promise<Connection>((resolve, reject) => {
      pool.connect((error, client) => {
        if (error || !client) reject(error)
        else if (isWanted) resolve(new Connection(client, prepared, onRelease))
        else client.release()
      })
    })
    try {
      return await within(seconds, opening)
    } catch (error) {
      isWanted = false
      onRelease()
      throw error
    }
  }

  private constructor(client: PgClient, prepared: PreparedStatements, onRelease: () => void) {
    this.#client = client
    this.#prepared = prepared
    this.#onRelease = onRelease
    client.on('error', this.#onError)
    // This goes ahead of the caller's first statement, and so falls under that statement's deadline.
    if (prepared.isDue(client)) void this.#inTurn(() => prepared.prepare(client))
  }

  get isBusy(): boolean {
    return this.#unfinished > 0
  }

  get isBroken(): boolean {
    return this.#isBroken
  }

  /** The text that runs `sql` with `values`, once this connection has prepared it. */
  execution(sql: string, values: Values): string | undefined {
    return this.#prepared.execution(this.#client, sql, values)
  }

  query(sql: string, values?: unknown[]): Promise<PgResult> {
    return this.#inTurn(() => this.#client.query(sql, values))
  }

  /** Returns the connection to the pool. It must be idle, and in no transaction. */
  release(): void {
    this.#client.off('error', this.#onError)
    this.#client.release()
    this.#onRelease()
  }

  /**
   * Cancels the running query, rolls back and closes the connection. It is never used again, because it may
   * lead to a read-only node, and a cancel request that arrives late would hit the next query. Never rejects.
   */
  async close(): Promise<void> {
    this.#isClosing = true
    const cancelling = this.isBusy ? requestCancel(this.#client) : undefined
    try {
      // Closing rolls back too, but this frees the event before its sender is told to retry.
      await within(
        CLEAN_UP_SECONDS,
        this.#tail.then(() => this.#client.query('ROLLBACK')),
      )
    } catch {
      // The connection is broken or silent.
    }
    cancelling?.stream.destroy()
    this.#client.release(true)
    this.#onRelease()
  }

  #inTurn<T>(work: () => Promise<T>): Promise<T> {
    const send = async (): Promise<T> => {
      try {
        if (this.#isClosing) throw new Error('The connection was closed before this query was sent')
        return await work()
      } finally {
        this.#unfinished--
      }
    }
    const result = this.#unfinished++ === 0 ? send() : this.#tail.then(send)
    this.#tail = result.catch((error: unknown) => this.#prepared.noteError(error))
    return result
  }
}

/** A cancel request goes over a connection of its own, needs no login, and passes through PgBouncer. */
function requestCancel(client: PgClient): CancelSocket | undefined {
  try {
    const { host, port, processID, secretKey, connection } = client as unknown as Cancellable
    const socket = new connection.constructor()
    socket.on('error', () => {})
    socket.on('connect', () => socket.cancel(processID, secretKey))
    if (host.startsWith('/')) socket.connect(`${host}/.s.PGSQL.${port}`)
    else socket.connect(port, host)
    return socket
  } catch {
    // From PostgreSQL 14 on Linux, the server still ends an inbox's query when its connection closes.
    return undefined
  }
}
