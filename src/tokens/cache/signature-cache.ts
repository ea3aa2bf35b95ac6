// The second level of the cache: the SHA-256 of each token whose signature has held. A hit skips the
// signature check and nothing else. An entry takes 55 bytes, so the default size holds about 150,000.
import type { KeySet } from '../../keys/key-set.js'
import { shortHash } from '../../support/short-hash.js'

/** A SHA-256 in base64url. */
const DIGEST_LENGTH = 43
const ENTRY_BYTES = DIGEST_LENGTH + 3 * 4
/** A token may be in any slot of one bucket. */
const BUCKET_SLOTS = 16
const GROWTH = 4
const MAX_DIGESTS_WITHOUT_RETURN = 500
/** In place of a key set's id: the slot is free, or its token has been noted without a digest. */
const EMPTY = 0
const NO_DIGEST = 1

/** Entries name their key set by a number, so that they do not keep old sets alive. */
const keySetIds = /* @__PURE__ */ new WeakMap<KeySet, number>()
let lastKeySetId = NO_DIGEST

function idOf(keys: KeySet): number {
  const known = keySetIds.get(keys)
  if (known !== undefined) return known
  keySetIds.set(keys, ++lastKeySetId)
  return lastKeySetId
}

interface Table {
  readonly buckets: number
  /** Each bucket has the short hashes of its slots, then the ids of their key sets, then their last uses. */
  readonly cells: Int32Array
  readonly digests: Uint8Array
}

/** A slot is known by the index of its hash in `cells`. These offsets lead to its other cells. */
const KEY_SET = BUCKET_SLOTS
const LAST_USE = 2 * BUCKET_SLOTS
const BUCKET_CELLS = 3 * BUCKET_SLOTS

function createTable(buckets: number): Table {
  const digests = new Uint8Array(buckets * BUCKET_SLOTS * DIGEST_LENGTH)
  return { buckets, cells: new Int32Array(buckets * BUCKET_CELLS), digests }
}

function digestStart(slot: number): number {
  const inBucket = slot % BUCKET_CELLS
  return ((slot - inBucket) / 3 + inBucket) * DIGEST_LENGTH
}

/** A hash table that grows up to `maxBytes`. After that, a new token replaces the least recent in its bucket. */
export class SignatureCache {
  readonly #maxBuckets: number
  #table = createTable(1)
  #uses = 0
  #newInARow = 0
  /** The last token to be noted, so that copies which arrive right behind it need no second check. */
  #notedText = ''
  #notedKeys: KeySet | undefined

  constructor(maxBytes: number) {
    this.#maxBuckets = Math.floor(maxBytes / (BUCKET_SLOTS * ENTRY_BYTES))
  }

  /**
   * A digest adds up to a twentieth to a check, and is wasted on a token that never returns. So while no token
   * is returning, a new one is only noted. If it does return, it is checked again and gets its digest then.
   */
  wantsDigest(text: string): boolean {
    return this.#newInARow < MAX_DIGESTS_WITHOUT_RETURN || this.#find(shortHash(text)) !== undefined
  }

  /** Whether a key of this very set has verified this very token. */
  has(text: string, digest: string, keys: KeySet): boolean {
    if (text === this.#notedText && keys === this.#notedKeys) this.add(text, digest, keys)
    const slot = this.#find(shortHash(text))
    this.#newInARow = slot === undefined ? this.#newInARow + 1 : 0
    if (slot === undefined || this.#table.cells[slot + KEY_SET] !== idOf(keys)) return false
    const { digests } = this.#table
    const start = digestStart(slot)
    for (let at = 0; at < DIGEST_LENGTH; at++) if (digests[start + at] !== digest.charCodeAt(at)) return false
    this.#touch(slot)
    return true
  }

  add(text: string, digest: string, keys: KeySet): void {
    const start = digestStart(this.#put(shortHash(text), idOf(keys)))
    const { digests } = this.#table
    for (let at = 0; at < DIGEST_LENGTH; at++) digests[start + at] = digest.charCodeAt(at)
  }

  /** Records that a verified token is no longer new, and leaves its digest for its next use. */
  note(text: string, keys: KeySet): void {
    this.#notedText = text
    this.#notedKeys = keys
    this.#put(shortHash(text), NO_DIGEST)
  }

  #put(hash: number, keySet: number): number {
    const slot = this.#find(hash) ?? this.#freeSlot(hash)
    this.#table.cells[slot] = hash
    this.#table.cells[slot + KEY_SET] = keySet
    this.#touch(slot)
    return slot
  }

  #touch(slot: number): void {
    this.#uses = (this.#uses + 1) | 0
    this.#table.cells[slot + LAST_USE] = this.#uses
  }

  #find(hash: number): number | undefined {
    const { buckets, cells } = this.#table
    const first = (hash % buckets) * BUCKET_CELLS
    for (let slot = first; slot < first + BUCKET_SLOTS; slot++) if (cells[slot] === hash) return slot
    return undefined
  }

  /** An empty slot, for which the table grows if it may, or else the least recently used one. */
  #freeSlot(hash: number): number {
    const { buckets, cells } = this.#table
    const first = (hash % buckets) * BUCKET_CELLS
    let oldest = first
    for (let slot = first; slot < first + BUCKET_SLOTS; slot++) {
      if (cells[slot + KEY_SET] === EMPTY) return slot
      // The counter wraps round, so only the sign of a 32-bit difference says which use came first.
      if ((((cells[slot + LAST_USE] as number) - (cells[oldest + LAST_USE] as number)) | 0) < 0) oldest = slot
    }
    if (buckets >= this.#maxBuckets) return oldest
    this.#grow()
    return this.#freeSlot(hash)
  }

  #grow(): void {
    const old = this.#table
    this.#table = createTable(Math.min(GROWTH * old.buckets, this.#maxBuckets))
    for (let first = 0; first < old.cells.length; first += BUCKET_CELLS) {
      for (let from = first; from < first + BUCKET_SLOTS && old.cells[from + KEY_SET] !== EMPTY; from++) {
        const keySet = old.cells[from + KEY_SET] as number
        const to = this.#put(old.cells[from] as number, keySet)
        if (keySet === NO_DIGEST) continue
        const digest = old.digests.subarray(digestStart(from), digestStart(from) + DIGEST_LENGTH)
        this.#table.digests.set(digest, digestStart(to))
      }
    }
  }
}
