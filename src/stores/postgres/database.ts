// Finds or creates the tables, and runs statements on them whatever the session's own settings are.
import { sleep } from '../../support/async.js'
import { isText, Options } from '../../support/options.js'
import {
  type Dialect,
  EVENTS,
  FAILED,
  MARKS,
  type Row,
  type Statement,
  TABLES,
  type Table,
  type Values,
} from '../sql/tables.js'
import { LOCK_WAIT_SECONDS } from '../store.js'
import { Connections } from './connections.js'
import { identifier, literal } from './literal.js'
import { isError, isPool, type PgQueryable, rowsOf } from './pg.js'
import { type Query, type QueryOptions, toSend } from './query.js'

/** Where a PostgreSQL store keeps its tables. */
export interface PostgresOptions {
  /** The schema of the tables, which is created if it is missing. Default: the one that `search_path` gives. */
  schema?: string
}

interface PgDialect extends Dialect {
  readonly schema: string
}

const READ_COMMITTED = 'SET TRANSACTION ISOLATION LEVEL READ COMMITTED;'

const FIND_SCHEMA = `
  SELECT coalesce(
    (SELECT nspname FROM pg_class JOIN pg_namespace ON pg_namespace.oid = relnamespace
     WHERE pg_class.oid = coalesce(to_regclass('${EVENTS}'), to_regclass('${MARKS}'))),
    current_schema()) AS schema`

export class PgDatabase {
  /** Whether it runs on a `pg` Pool, and not on some other object that has `query`. */
  readonly isPooled: boolean
  readonly #query: (query: Query) => Promise<Row[]>
  /** Looked up once. After that, no `SET search_path` on a shared connection can lead to other tables. */
  #dialect: PgDialect | undefined
  #setsIsolation = false

  constructor(factory: string, pool: PgQueryable, options: PostgresOptions) {
    const schema = new Options(factory, options, ['schema'])
      .setIfWritten('schema')
      .check('schema', 'the name of a schema, without quotes', isSchemaName)
    if (schema !== undefined) this.#dialect = dialectFor(schema)
    const connections = isPool(pool) ? Connections.of(pool) : undefined
    this.isPooled = connections !== undefined
    this.#query = connections
      ? (query) => connections.query(query)
      : async (query) => rowsOf(await pool.query(...toSend(query)))
  }

  /** Runs a statement in a transaction of its own. */
  run(
    table: Table,
    statement: Statement,
    values: Values,
    { isUrgent = true, settings = '', mayPrepare = false }: QueryOptions = {},
  ): Promise<Row[]> {
    return this.withTables(table, async (dialect) => {
      const query = { sql: statement(dialect), values, isUrgent, settings, mayPrepare }
      if (!this.#setsIsolation) {
        try {
          return await this.#query(query)
        } catch (error) {
          if (!isError('serialization', error)) throw error
          // The default level is stricter than our statements need, and makes unrelated ones fail each other.
          this.#setsIsolation = true
        }
      }
      return this.#query({ ...query, settings: READ_COMMITTED + settings })
    })
  }

  /** Creates tables only when `step` finds them missing, so that a role without CREATE works once they exist. */
  async withTables<T>(table: Table, step: (dialect: Dialect) => Promise<T>): Promise<T> {
    const dialect = this.#dialect ?? (await this.#findSchema())
    try {
      return await step(dialect)
    } catch (error) {
      if (!isError('missingTable', error)) throw error
      const sql = createTables(dialect, table === FAILED ? [EVENTS, MARKS, FAILED] : [EVENTS, MARKS])
      await this.#query({ sql, values: [], isUrgent: true })
      return step(dialect)
    }
  }

  async #findSchema(): Promise<PgDialect> {
    const schema = (await this.#query({ sql: FIND_SCHEMA, values: [] }))[0]?.schema
    if (!isText(schema))
      throw new Error("No schema in this connection's search_path exists. Set the store's `schema`")
    this.#dialect ??= dialectFor(schema)
    return this.#dialect
  }
}

/** Repeats a step that met a locked row or the like, within the time that its caller waits. */
export async function retryTransient<T>(step: () => Promise<T>): Promise<T> {
  const giveUpAt = performance.now() + LOCK_WAIT_SECONDS * 1000
  for (let tries = 0; ; tries++) {
    try {
      return await step()
    } catch (error) {
      if (!isError('transient', error) || performance.now() > giveUpAt) throw error
      await sleep(Math.random() * Math.min(0.02 * 2 ** tries, 0.4))
    }
  }
}

/** PostgreSQL would cut a longer name short without saying so. */
function isSchemaName(name: unknown): boolean {
  return isText(name) && !/["\0]/.test(name) && new TextEncoder().encode(name).length <= 63
}

function dialectFor(schema: string): PgDialect {
  return {
    schema,
    prefix: `${identifier(schema)}.`,
    now: "(date_part('epoch', statement_timestamp()) * 1000)::bigint",
    skipLocked: ' FOR UPDATE SKIP LOCKED',
  }
}

/**
 * The lock, which version 0.1 takes too, lets many processes start together. Supabase grants new tables to the
 * roles of its REST API, so those grants are taken back.
 */
function createTables({ schema, prefix }: PgDialect, tables: Table[]): string {
  const create = (name: Table): string => `
    BEGIN
      CREATE TABLE ${prefix}${name} (${TABLES[name].columns});
      CREATE INDEX ${TABLES[name].index} ON ${prefix}${name} (${TABLES[name].indexed});
      FOR api_role IN SELECT rolname FROM pg_roles WHERE rolname IN ('anon', 'authenticated') AND rolname <> current_user
      LOOP
        EXECUTE format('REVOKE ALL ON %I.${name} FROM %I', ${literal(schema)}, api_role);
      END LOOP;
    EXCEPTION WHEN duplicate_table THEN NULL;
    END;`
  return `DO ${literal(`
    DECLARE api_role name;
    BEGIN
      PERFORM pg_advisory_xact_lock(hashtextextended('${EVENTS} ${MARKS}', 0));
      IF NOT EXISTS (SELECT FROM pg_namespace WHERE nspname = ${literal(schema)}) THEN
        CREATE SCHEMA IF NOT EXISTS ${identifier(schema)};
      END IF;
      ${tables.map(create).join('')}
    END`)}`
}
