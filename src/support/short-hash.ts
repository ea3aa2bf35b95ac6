/** A 30-bit hash of a token's last characters. It finds a place in a table, and never proves a match. */
export function shortHash(token: string): number {
  let hash = 0
  for (let at = token.length - 10; at < token.length; at++)
    hash = Math.imul(hash ^ token.charCodeAt(at), 0x01000193)
  return (hash ^ (hash >>> 15)) >>> 2
}
