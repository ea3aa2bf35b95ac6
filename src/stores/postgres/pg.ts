// The parts of the `pg` package that we use, and PostgreSQL's error codes.
import { isObject } from '../../support/json.js'
import { hasMethods } from '../../support/options.js'
import type { Row } from '../sql/tables.js'

export interface PgResult {
  rows: Row[]
  command: string
}

/** The part of `pg`'s pools and clients that runs a statement. */
export interface PgQueryable {
  query(sql: string, values?: unknown[]): Promise<PgResult>
}

export interface PgClient extends PgQueryable {
  /** The id that the server, or a pooler, gave at login. The native binding does not have it. */
  readonly processID?: number | null
  release(destroy?: boolean): void
  on(event: 'error', listener: () => void): unknown
  off(event: 'error', listener: () => void): unknown
}

/** The part of a `pg` Pool that we use. */
export interface PgPool extends PgQueryable {
  connect(callback: (error: unknown, client?: PgClient) => void): void
}

export function isPool(pool: PgQueryable): pool is PgPool {
  return hasMethods(pool, ['query', 'connect']) && 'totalCount' in pool
}

/** Several statements in one text give a list of results. This is the rows of the last that has any. */
export function rowsOf(result: PgResult | PgResult[]): Row[] {
  return Array.isArray(result) ? (result.findLast(({ rows }) => rows.length > 0)?.rows ?? []) : result.rows
}

/** By SQLSTATE, from appendix A of PostgreSQL's manual. */
const ERRORS = {
  missingTable: /^(42P01|3F000)$/,
  notAllowed: /^42501$/,
  serialization: /^40001$/,
  notPrepared: /^26000$/,
  /** Either of those, a lock timeout or a deadlock. The statement may work if it is sent again. */
  transient: /^(40001|26000|55P03|40P01)$/,
  /** What one row can cause: a conflict, bad data, a constraint, a limit or a trigger. The connection is sound. */
  oneRow: /^(55P03|40P01|40001|(22|23|54|P0)...)$/,
}

export function isError(kind: keyof typeof ERRORS, error: unknown): boolean {
  return isObject(error) && ERRORS[kind].test(String(error.code))
}
