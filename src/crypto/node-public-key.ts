// Checks JWS signatures under one public key, on the event loop or on the thread pool.
import { Buffer } from 'node:buffer'
import {
  constants,
  createPublicKey,
  createVerify,
  type KeyObject,
  type VerifyKeyObjectInput,
  verify,
} from 'node:crypto'
import type { MaybePromise } from '../support/async.js'
import { shortHash } from '../support/short-hash.js'
import { ALGORITHMS, type Algorithm, type KeyKind } from './algorithms.js'
import { ecdsaDer } from './ecdsa-der.js'
import { decodesInto } from './node-decode.js'
import { inPool, type PoolJob, shouldUsePool } from './node-pool.js'
import type { PublicJwk } from './primitives.js'

/** An imported JWK is in OpenSSL's legacy form, which is 3% slower. Converting it pays after this many checks. */
const CHECKS_BEFORE_CONVERTING = 500

export class NodePublicKey {
  #key: KeyObject
  #checks = 0
  readonly #isEcdsa: boolean
  /** Each check decodes its signature into these bytes. A check on the pool outlives its call, so it takes a copy. */
  readonly #bytes: Buffer
  /** The checks that are in the pool, by a hash of their signature, so that concurrent copies of a token share one. */
  readonly #pending = new Map<number, PooledCheck>()

  constructor(jwk: PublicJwk) {
    this.#key = createPublicKey({ key: jwk, format: 'jwk' })
    this.#isEcdsa = jwk.kty === 'EC'
    // OpenSSL would take a PSS signature with its leading zeros cut, which gives one token two spellings.
    this.#bytes = Buffer.alloc(
      jwk.kty === 'RSA' ? Buffer.byteLength(jwk.n, 'base64url') : 2 * Buffer.byteLength(jwk.x, 'base64url'),
    )
  }

  verify(algorithm: Algorithm, input: string, signature: string): MaybePromise<boolean> {
    const bytes = this.#bytes
    if (!decodesInto(bytes, signature)) return false
    const twin = this.#pending.size > 0 ? this.#pending.get(shortHash(signature)) : undefined
    if (twin?.isOf(algorithm, input, signature)) return twin.verdict

    const key = this.#keyFor(algorithm)
    const der = this.#isEcdsa ? ecdsaDer(bytes) : undefined
    if (shouldUsePool(ALGORITHMS[algorithm].key)) {
      const check = new PooledCheck(
        algorithm,
        input,
        signature,
        key,
        der ?? Buffer.from(bytes),
        this.#pending,
      )
      inPool(check)
      return check.verdict
    }
    const digest = digestOf(algorithm)
    if (!digest) return verify(null, Buffer.from(input, 'latin1'), key, bytes)
    return createVerify(digest)
      .update(input, 'latin1')
      .verify(key, der ?? bytes)
  }

  #keyFor(algorithm: Algorithm): Key {
    if (++this.#checks === CHECKS_BEFORE_CONVERTING) {
      const spki = { type: 'spki', format: 'der' } as const
      this.#key = createPublicKey({ key: this.#key.export(spki), ...spki })
    }
    // Other keys are passed bare, because Node 24 takes almost as long to read the options as to check RSA.
    if (!algorithm.startsWith('PS')) return this.#key
    // RFC 7518 §3.5: the salt is as long as the hash.
    return {
      key: this.#key,
      padding: constants.RSA_PKCS1_PSS_PADDING,
      saltLength: constants.RSA_PSS_SALTLEN_DIGEST,
    }
  }
}

type Key = KeyObject | VerifyKeyObjectInput

/** Ed25519 does its own hashing. */
function digestOf(algorithm: Algorithm): string | null {
  const { key, hash } = ALGORITHMS[algorithm]
  return key === 'Ed25519' ? null : hash
}

/** A check on the thread pool. It lists itself in `pending` until its verdict is in. */
class PooledCheck implements PoolJob {
  readonly kind: KeyKind
  readonly verdict: Promise<boolean>
  readonly #hash: number
  #resolve: ((isValid: boolean) => void) | undefined

  constructor(
    private readonly algorithm: Algorithm,
    private input: string,
    private signature: string,
    private readonly key: Key,
    private readonly bytes: Uint8Array,
    private readonly pending: Map<number, PooledCheck>,
  ) {
    this.kind = ALGORITHMS[algorithm].key
    this.verdict = new Promise((resolve) => {
      this.#resolve = resolve
    })
    this.#hash = shortHash(signature)
    pending.set(this.#hash, this)
  }

  isOf(algorithm: Algorithm, input: string, signature: string): boolean {
    return this.signature === signature && this.input === input && this.algorithm === algorithm
  }

  start(done: (error: unknown, isValid?: boolean) => void): void {
    verify(digestOf(this.algorithm), Buffer.from(this.input, 'latin1'), this.key, this.bytes, done)
  }

  settle(isValid: boolean): void {
    if (this.pending.get(this.#hash) === this) this.pending.delete(this.#hash)
    // A busy Map leaves its old tables to the next full collection, and they would keep the token until then.
    this.input = this.signature = ''
    this.#resolve?.(isValid)
  }
}
