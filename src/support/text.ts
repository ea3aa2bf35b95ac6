/** Controls, line separators and direction overrides: what could forge a log line or steer a terminal. */
const UNPRINTABLE = /[\p{Cc}\p{Cf}\p{Zl}\p{Zp}]/gu

export function escapeControls(text: string): string {
  return text.replace(UNPRINTABLE, (found) =>
    found.replace(/[\s\S]/g, (unit) => `\\u${unit.charCodeAt(0).toString(16).padStart(4, '0')}`),
  )
}

const LONGEST_QUOTE = 200
/** Anything but printable ASCII, and the two characters that JSON escapes. */
const NEEDS_ESCAPING = /[^ !#-[\]-~]/

/** Someone else's value, made fit for a message: quoted, escaped, on one line and short. */
export function quote(value: unknown): string {
  // Each event's log record quotes its id and its type, which are nearly always plain.
  if (typeof value === 'string' && value.length <= LONGEST_QUOTE - 2 && !NEEDS_ESCAPING.test(value))
    return `"${value}"`
  const text = JSON.stringify(value) ?? 'nothing'
  return escapeControls(text.length > LONGEST_QUOTE ? `${text.slice(0, LONGEST_QUOTE)}…` : text)
}

/** The name that `given` is a likely misspelling of, if any. */
export function likelyMeant(given: string, names: readonly string[]): string | undefined {
  const allowed = given.length > 7 ? 2 : 1
  return names.find((name) => withinEdits(given.toLowerCase(), name.toLowerCase(), allowed))
}

function withinEdits(a: string, b: string, edits: number): boolean {
  if (a === b) return true
  if (Math.abs(a.length - b.length) > edits) return false
  if (a[0] === b[0]) return withinEdits(a.slice(1), b.slice(1), edits)
  if (edits === 0) return false
  return (
    withinEdits(a.slice(1), b, edits - 1) ||
    withinEdits(a, b.slice(1), edits - 1) ||
    withinEdits(a.slice(1), b.slice(1), edits - 1)
  )
}
