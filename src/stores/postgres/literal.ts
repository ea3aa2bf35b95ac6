// PostgreSQL takes several statements in one round trip only if they have no parameters.
import type { Values } from '../sql/tables.js'

/**
 * Text as a constant. The quote, the backslash and control characters become Unicode escapes, which mean the same
 * under every setting (PostgreSQL's manual, §4.1.2.2), so no quote is left that could end the constant. Characters
 * beyond ASCII travel as they would in a parameter, because a `SQL_ASCII` database refuses their escapes.
 */
export function literal(text: string): string {
  const escaped = text.replace(
    /[^ -~\u0080-\uffff]|['\\]/g,
    (unit) => `\\u${unit.charCodeAt(0).toString(16).padStart(4, '0')}`,
  )
  return `E'${escaped}'`
}

/** Replaces the parameters of one of our own statements with constants. A quoted name has no parameters. */
export function withLiterals(sql: string, values: Values): string {
  return sql.replace(/"[^"]*"|\$(\d+)/g, (match, number?: string) =>
    number ? literal(String(values[Number(number) - 1])) : match,
  )
}

export function identifier(name: string): string {
  return `"${name.replaceAll('"', '""')}"`
}
