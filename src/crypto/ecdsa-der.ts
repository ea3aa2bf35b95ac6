// RFC 7518 §3.4 puts an ECDSA signature's R and S side by side, and OpenSSL takes them in DER (RFC 3279 §2.2.3).
// Node can convert them itself, but on Node 24 that adds 40% to the check of an ES256 token.
import { Buffer } from 'node:buffer'

const SEQUENCE = 0x30
const INTEGER = 0x02
/** Announces that one more byte holds a length of 128 or more, which only P-521 reaches. */
const LONG_LENGTH = 0x81

/** Gives bytes of their own, so `signature` may be overwritten afterwards. */
export function ecdsaDer(signature: Uint8Array): Uint8Array {
  const half = signature.length / 2
  const der = Buffer.allocUnsafe(signature.length + 9)
  const end = writeInteger(der, writeInteger(der, 3, signature, 0, half), signature, half, 2 * half)
  const length = end - 3
  const start = length < 0x80 ? 1 : 0
  der[1] = LONG_LENGTH
  der[start] = SEQUENCE
  der[2] = length
  return der.subarray(start, end)
}

/** Writes the unsigned number in `source[from..to)` at `at`, in its shortest form, and returns where it ends. */
function writeInteger(der: Uint8Array, at: number, source: Uint8Array, from: number, to: number): number {
  let first = from
  while (first < to - 1 && source[first] === 0) first++
  let end = at + 2
  // A leading zero keeps the number from being read as negative.
  if ((source[first] as number) >= 0x80) der[end++] = 0
  while (first < to) der[end++] = source[first++] as number
  der[at] = INTEGER
  der[at + 1] = end - at - 2
  return end
}
