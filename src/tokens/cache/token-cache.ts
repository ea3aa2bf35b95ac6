// The first level of the cache: the tokens that come most often, with their parsed claims.
import type { KeySet } from '../../keys/key-set.js'
import { walkJson } from '../../support/json.js'
import { shortHash } from '../../support/short-hash.js'
import type { Auth } from '../auth.js'

/** A token that has passed the checks whose verdict does not change with time. */
export interface VerifiedToken {
  readonly text: string
  /** The set that verified it. The entry is good only while the key source still gives this set. */
  readonly keys: KeySet
  readonly auth: Auth
}

const HISTORY_SLOTS = 2 ** 14
const MIN_WINDOW = 16

interface Entry extends VerifiedToken {
  readonly bytes: number
  wasHit: boolean
}

/** Verified tokens, bounded in bytes. Only the whole token, character for character, is a hit. */
export class TokenCache {
  readonly #maxBytes: number
  /** The key is a short hash, because V8 would take far longer to hash the whole token. */
  readonly #entries = new Map<number, Entry>()
  #bytes = 0
  /** Pairs of a short hash and the number of its last offer. They decide what is kept, never what passes. */
  #history: Int32Array | undefined
  #offers = 0

  constructor(maxBytes: number) {
    this.#maxBytes = maxBytes
  }

  get(text: string): VerifiedToken | undefined {
    const entry = this.#entries.get(shortHash(text))
    if (entry?.text !== text) return undefined
    entry.wasHit = true
    return entry
  }

  /** Keeps a token from its second use, so that tokens that come only once push no others out. */
  offer(token: VerifiedToken): void {
    const hash = shortHash(token.text)
    const gap = this.#offersSinceLast(hash)
    // When more tokens are in use than fit, keeping one that returns slowly would only evict a better one.
    const isCrowded = this.#bytes > 0.9 * this.#maxBytes
    if (gap === undefined || (isCrowded && gap > Math.max(this.#entries.size / 8, MIN_WINDOW))) return
    const bytes = bytesOf(token)
    if (bytes > this.#maxBytes) return
    // We keep a copy, because a substring keeps all of its header alive, and a Cookie header can be large.
    const text = ` ${token.text}`.slice(1)
    this.#remove(hash)
    this.#makeRoom(bytes)
    this.#add(hash, { text, keys: token.keys, auth: token.auth, bytes, wasHit: false })
  }

  /** Evicts the oldest entries, but gives each a second chance if it has been hit since its last one. */
  #makeRoom(bytes: number): void {
    for (const [hash, entry] of this.#entries) {
      if (this.#bytes + bytes <= this.#maxBytes) return
      this.#remove(hash)
      if (entry.wasHit) this.#add(hash, entry)
      entry.wasHit = false
    }
  }

  #add(hash: number, entry: Entry): void {
    this.#entries.set(hash, entry)
    this.#bytes += entry.bytes
  }

  #remove(hash: number): void {
    this.#bytes -= this.#entries.get(hash)?.bytes ?? 0
    this.#entries.delete(hash)
  }

  #offersSinceLast(hash: number): number | undefined {
    this.#history ??= new Int32Array(2 * HISTORY_SLOTS)
    this.#offers = (this.#offers + 1) | 0
    const slot = 2 * (hash % HISTORY_SLOTS)
    const last = this.#history[slot] === hash ? this.#history[slot + 1] : undefined
    this.#history[slot] = hash
    this.#history[slot + 1] = this.#offers
    return last === undefined ? undefined : (this.#offers - last) >>> 0
  }
}

/** An estimate from above: the text, its decoded strings, each parsed value, and the bookkeeping. */
function bytesOf({ text, auth }: VerifiedToken): number {
  let values = auth.scopes.length
  const count = (node: object): void => {
    values += 2 + Object.keys(node).length
  }
  walkJson(auth.header, count)
  walkJson(auth.claims, count)
  return 2 * text.length + 48 * values + 256
}
