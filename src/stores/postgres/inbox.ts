import { ConfigError } from '../../errors.js'
import { within } from '../../support/async.js'
import { hasMethods } from '../../support/options.js'
import { onBackend } from '../backend.js'
import { purger } from '../sql/purge.js'
import { type Dialect, EVENTS, type Row } from '../sql/tables.js'
import { type Inbox, type InboxTransaction, milliseconds, STORE_TIMEOUT_SECONDS } from '../store.js'
import { Connections } from './connections.js'
import { PgDatabase, type PostgresOptions, retryTransient } from './database.js'
import {
  beginSql,
  CAN_CHECK_CONNECTION,
  CLAIM_IS_GONE,
  commitSql,
  giveUpSql,
  hasFailedTableSql,
} from './inbox-statements.js'
import { isError, isPool, type PgPool, type PgQueryable, rowsOf } from './pg.js'
import { storeOn } from './store.js'
import { inboxTransaction } from './transaction.js'

type BeginResult = InboxTransaction<PgQueryable> | 'busy' | 'done'

/**
 * A store that commits the event's id and the handler's writes through `tx` together, so that those
 * writes happen exactly once. Each running handler holds one connection, so give it a pool of its own.
 *
 * @example
 * webhook({
 *   scheme,
 *   store: postgresInbox(pool),
 *   handler: ({ id, tx }) => tx.query('INSERT INTO seen VALUES ($1)', [id]),
 * })
 */
export function postgresInbox<Pool extends PgPool>(
  pool: Pool,
  options: PostgresOptions = {},
): Inbox<Pick<Pool, 'query'>> {
  if (!hasMethods(pool, ['query']) || !isPool(pool)) {
    throw new ConfigError(
      'postgresInbox: expected a Pool from pg. One Client cannot hold a transaction for each event',
    )
  }
  const database = new PgDatabase('postgresInbox', pool, options)
  const connections = Connections.of(pool)
  const purge = purger((table, statement, values) => database.run(table, statement, values), EVENTS)
  let checksConnection: boolean | undefined
  let hasFailedTable = false

  async function begin(
    dialect: Dialect,
    key: string,
    leaseMs: number,
    giveUpAt: number,
  ): Promise<BeginResult> {
    const { connection, slot } = await connections.reserve(giveUpAt)
    const firstRow = async (sql: string): Promise<Row | undefined> =>
      rowsOf(await within(STORE_TIMEOUT_SECONDS, connection.query(sql)))[0]

    async function complete(claim: Row, seconds: number, receiver: string | undefined): Promise<void> {
      try {
        // A statement on a missing table would roll the handler's work back.
        if (receiver !== undefined) hasFailedTable ||= Boolean(await firstRow(hasFailedTableSql(dialect)))
        await connection.query(
          commitSql(
            connection,
            dialect,
            key,
            claim,
            milliseconds(seconds),
            hasFailedTable ? receiver : undefined,
          ),
        )
      } catch (error) {
        if (isError('missingTable', error)) hasFailedTable = false
        const isOurCheck = String(error).includes(CLAIM_IS_GONE)
        throw isOurCheck ? new Error("The handler ended the event's transaction") : error
      }
    }

    try {
      checksConnection ??= Boolean(await firstRow(CAN_CHECK_CONNECTION))
      let state: unknown
      for (const replacesExpired of [false, true]) {
        const claim = await firstRow(
          beginSql(connection, dialect, key, leaseMs, { checksConnection, replacesExpired }),
        )
        if (claim) {
          const commit = complete.bind(undefined, claim)
          return inboxTransaction({ connections, connection, slot, leaseMs, commit })
        }
        const row = await firstRow(giveUpSql(dialect, key))
        state = row?.state
        // If there is no row, an expired one may have stopped the claim and been purged since.
        if (row && state !== 'expired') break
      }
      connection.release()
      return state === 'done' ? 'done' : 'busy'
    } catch (error) {
      // After a failover, the next server may be of another kind.
      checksConnection = undefined
      await connection.close()
      throw error
    }
  }

  const store: Inbox<PgQueryable> = {
    ...storeOn(database),
    async begin(key, leaseSeconds) {
      const giveUpAt = performance.now() + STORE_TIMEOUT_SECONDS * 1000
      const leaseMs = Math.min(milliseconds(leaseSeconds), 2 ** 31 - 1)
      // Above READ COMMITTED, a claim fails if a copy of the event committed just before it.
      const result = await retryTransient(() =>
        database.withTables(EVENTS, (dialect) => begin(dialect, key, leaseMs, giveUpAt)),
      )
      if (typeof result === 'object') await purge()
      return result
    },
  }
  return onBackend(store, pool, options.schema)
}
