// Strict base64url on Node. Both functions decode into bytes that are reused, which spares the garbage collector.
import { Buffer, isUtf8 } from 'node:buffer'
import type { Primitives } from './primitives.js'

/** Overwrites `target` with the decoded text, and returns whether the text filled it exactly. */
export function decodesInto(target: Buffer, text: string): boolean {
  return (
    text.length === Math.ceil((target.length * 4) / 3) && target.write(text, 'base64url') === target.length
  )
}

const SEGMENT = Buffer.alloc(4096)

export const decodeSegment: Primitives['decodeSegment'] = (segment) => {
  // Node's decoder also takes plain base64 and wide characters, and it skips any other character, which then
  // shows in the length. These tests cost a third of what a regular expression would.
  const isAscii = Buffer.byteLength(segment) === segment.length
  if (!isAscii || segment.length % 4 === 1 || segment.includes('+') || segment.includes('/')) return undefined
  const bytes = segment.length <= SEGMENT.length ? SEGMENT : Buffer.alloc(segment.length)
  const length = bytes.write(segment, 'base64url')
  if (length !== Math.floor((segment.length * 3) / 4)) return undefined
  const text = bytes.toString('utf8', 0, length)
  return !text.includes('\ufffd') || isUtf8(bytes.subarray(0, length)) ? text : undefined
}
