// RFC 7518 §3.4 puts an ECDSA signature's R and S side by side, and OpenSSL takes them in DER (RFC 3279 §2.2.3).
// Node can convert them itself, but on Node 24 that adds 40% to the check of an ES256 token.
import { Buffer } from 'node:buffer'

const SEQUENCE = 0x30
const INTEGER = 0x02
/** Announces that one more byte holds a length of 128 or more, which only P-521 reaches. */
const LONG_LENGTH = 0x81

/** Gives bytes of their own, so `signature` may be overwritten afterwards. */
export function ecdsaDer(signature: Uint8Array): Uint8Array {
  const end = signature.length
  const half = end / 2
  const r = firstDigit(signature, 0, half)
  const s = firstDigit(signature, half, end)
  const length = 4 + half - r + padding(signature, r) + end - s + padding(signature, s)
  const start = length < 0x80 ? 2 : 3
  const der = Buffer.allocUnsafe(start + length)
  der[0] = SEQUENCE
  der[1] = LONG_LENGTH
  der[start - 1] = length
  writeInteger(der, writeInteger(der, start, signature, r, half), signature, s, end)
  return der
}

/** DER has no leading zeros, but zero itself has one digit. */
function firstDigit(source: Uint8Array, from: number, to: number): number {
  let first = from
  while (first < to - 1 && source[first] === 0) first++
  return first
}

/** 1 if the number needs a zero before it, so that it is not read as negative. */
function padding(source: Uint8Array, first: number): number {
  return (source[first] as number) >> 7
}

/** Writes the number in `source[from..to)` at `at`, and returns where it ends. */
function writeInteger(der: Uint8Array, at: number, source: Uint8Array, from: number, to: number): number {
  let end = at + 2 + padding(source, from)
  der[at] = INTEGER
  der[at + 1] = to - from + padding(source, from)
  der[at + 2] = 0
  for (let digit = from; digit < to; digit++) der[end++] = source[digit] as number
  return end
}
