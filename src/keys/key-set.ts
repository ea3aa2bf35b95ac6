import { sha256 } from '#crypto'
import type { Algorithm } from '../crypto/algorithms.js'
import type { Verify } from '../crypto/primitives.js'
import { andThen, type MaybePromise } from '../support/async.js'
import { encodeBase64url } from '../support/bytes.js'

export interface Key {
  readonly kid: string | undefined
  /** The only algorithms that this key may be used with. */
  readonly algorithms: readonly Algorithm[]
  readonly verify: Verify
  /** Equal for the same key, whatever its `kid`. */
  fingerprint(): MaybePromise<string>
}

/** The most keys in any one set. */
export const MAX_KEYS = 100

export function fingerprintOf(bytes: Uint8Array): MaybePromise<string> {
  return andThen(sha256(bytes), encodeBase64url)
}

/** A set never changes. A source makes a new one, which is how cached tokens learn that their keys have. */
export class KeySet {
  readonly #all: readonly Key[]
  readonly #byKid = new Map<string | undefined, Key[]>()
  readonly #maxCandidates: number

  /** `maxCandidates` bounds the signature checks that one token can cause. */
  constructor(keys: readonly Key[], maxCandidates = MAX_KEYS) {
    this.#maxCandidates = maxCandidates
    this.#all = keys
    for (const key of keys) this.#byKid.set(key.kid, [...(this.#byKid.get(key.kid) ?? []), key])
  }

  get kids(): string[] {
    return [...this.#byKid.keys()].filter((kid) => kid !== undefined)
  }

  has(kid: string | undefined): boolean {
    return kid !== undefined && this.#byKid.has(kid)
  }

  /** The keys with this `kid`, or else those without one, such as PEMs. With no `kid`, it is every key. */
  named(kid: string | undefined): readonly Key[] {
    return kid === undefined ? this.#all : (this.#byKid.get(kid) ?? this.#byKid.get(undefined) ?? [])
  }

  candidates(kid: string | undefined, algorithm: Algorithm): readonly Key[] {
    const named = this.named(kid)
    const fits = (key: Key): boolean => key.algorithms.includes(algorithm)
    const fitting = named.every(fits) ? named : named.filter(fits)
    return fitting.length > this.#maxCandidates ? fitting.slice(0, this.#maxCandidates) : fitting
  }
}
