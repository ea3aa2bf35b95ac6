// PostgreSQL spends longer parsing and planning our statements than running them, so a connection that runs one
// often prepares it. Behind a pooler nothing is prepared, since the next statement may reach another session.
//
// A prepared statement must not be able to scan a table: a plan made for a tiny table is kept while it grows.
import type { Values } from '../sql/tables.js'
import { literal } from './literal.js'
import { isError, type PgClient } from './pg.js'

interface Session {
  /** For each statement, how often it has been sent whole, or its name once it is prepared. */
  readonly statements: Map<string, number | string>
  /** The statements to prepare when the pool next hands this client over. */
  readonly due: string[]
}

/** Preparing costs two round trips, which a short-lived connection would never earn back. */
const USES_BEFORE_PREPARING = 16

/** The prepared statements of one pool's clients. */
export class PreparedStatements {
  readonly #sessions = new WeakMap<PgClient, Session>()
  #isOff = false

  /** Counts a use of one of our statements. If it is prepared, this gives the text that runs it with `values`. */
  execution(client: PgClient, sql: string, values: Values): string | undefined {
    if (this.#isOff) return undefined
    const session = this.#sessions.get(client) ?? this.#newSession(client)
    const known = session.statements.get(sql) ?? 0
    if (typeof known === 'string')
      return `EXECUTE ${known}(${values.map((one) => literal(String(one))).join()})`
    session.statements.set(sql, known + 1)
    if (known + 1 === USES_BEFORE_PREPARING) session.due.push(sql)
    return undefined
  }

  isDue(client: PgClient): boolean {
    return Boolean(this.#sessions.get(client)?.due.length)
  }

  /** The client must be in no transaction. Never rejects: what cannot be prepared is still sent whole. */
  async prepare(client: PgClient): Promise<void> {
    const session = this.#sessions.get(client)
    const due = session?.due.splice(0) ?? []
    try {
      // A pooler gives its clients a process id of its own making, and not that of the server's session.
      const { rows } = await client.query('SELECT pg_backend_pid() AS id')
      if (Number(rows[0]?.id) !== client.processID) return
      // The names are random, because another copy of this package may use the same connection.
      const named = due.map((sql) => [sql, `sallyport_${crypto.randomUUID().replaceAll('-', '')}`] as const)
      await client.query(named.map(([sql, name]) => `PREPARE ${name} AS ${sql}`).join(';'))
      for (const [sql, name] of named) session?.statements.set(sql, name)
    } catch {
      // If the connection has failed, its next statement says so.
    }
  }

  /** An app that has dropped our statements once, as with `DISCARD ALL`, would do so again. */
  noteError(error: unknown): void {
    if (isError('notPrepared', error)) this.#isOff = true
  }

  #newSession(client: PgClient): Session {
    const session: Session = { statements: new Map(), due: [] }
    this.#sessions.set(client, session)
    return session
  }
}
