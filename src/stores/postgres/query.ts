// One of our statements, and the form in which it is sent: prepared, with parameters, or with constants.
import type { Values } from '../sql/tables.js'
import type { Connection } from './connection.js'
import { withLiterals } from './literal.js'

export interface QueryOptions {
  /** Whether it keeps or finishes work, and so goes ahead of those that start it. */
  readonly isUrgent?: boolean
  /** Statements to send before it in the same text, each with its semicolon. */
  readonly settings?: string
  /** Only for a statement that is run often, and that cannot scan a table. */
  readonly mayPrepare?: boolean
}

export interface Query extends QueryOptions {
  readonly sql: string
  readonly values: Values
}

/** The arguments for `pg`'s `query`. */
export function toSend(
  { sql, values, settings = '', mayPrepare }: Query,
  connection?: Connection,
): [string, Values] {
  const execution = mayPrepare ? connection?.execution(sql, values) : undefined
  return execution || settings ? [settings + (execution ?? withLiterals(sql, values)), []] : [sql, values]
}

/** For a statement that goes in one text with others, and that cannot scan a table. */
export function asText(connection: Connection, sql: string, values: Values): string {
  return connection.execution(sql, values) ?? withLiterals(sql, values)
}
