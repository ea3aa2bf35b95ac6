// The primitives on Node. Those that finish before they return reuse their buffers, which spares the garbage
// collector.
import { Buffer } from 'node:buffer'
import { createHmac, createPublicKey, createSecretKey, hash, timingSafeEqual, verify } from 'node:crypto'
import { ALGORITHMS } from './algorithms.js'
import { ecdsaDer } from './ecdsa-der.js'
import { decodesInto } from './node-decode.js'
import { NodePublicKey } from './node-public-key.js'
import type { Primitives } from './primitives.js'

export { decodeSegment } from './node-decode.js'

export const publicKeyVerifier: Primitives['publicKeyVerifier'] = (jwk) => {
  const key = new NodePublicKey(jwk)
  return (algorithm, input, signature) => key.verify(algorithm, input, signature)
}

/** For each hash, room for the MAC that we expect and for the one that came. */
const MACS = {
  sha256: [Buffer.alloc(32), Buffer.alloc(32)],
  sha384: [Buffer.alloc(48), Buffer.alloc(48)],
  sha512: [Buffer.alloc(64), Buffer.alloc(64)],
} as const

export const secretVerifier: Primitives['secretVerifier'] = (secret) => {
  const key = createSecretKey(secret)
  return (algorithm, input, signature) => {
    const { hash: name } = ALGORITHMS[algorithm]
    const [expected, given] = MACS[name]
    expected.write(createHmac(name, key).update(input, 'latin1').digest('binary'), 'binary')
    return decodesInto(given, signature) && timingSafeEqual(expected, given)
  }
}

// Decoding hex takes its bytes from Node's pool, whereas a digest in a Buffer of its own costs twice as much.
export const sha256: Primitives['sha256'] = (data) => Buffer.from(hash('sha256', data, 'hex'), 'hex')

export const sha256Hex: Primitives['sha256Hex'] = (data) => hash('sha256', data, 'hex')

export const sha256Base64url: Primitives['sha256Base64url'] = (text) => hash('sha256', text, 'base64url')

export const bytesVerifier: Primitives['bytesVerifier'] = (jwk) => {
  const key = createPublicKey({ key: jwk, format: 'jwk' })
  return (data, signature) =>
    signature.length === 64 &&
    (jwk.kty === 'OKP'
      ? verify(null, data, key, signature)
      : verify('sha256', data, key, ecdsaDer(signature)))
}

export const hmac: Primitives['hmac'] = (name, secret, data) => createHmac(name, secret).update(data).digest()

export const equalBytes: Primitives['equalBytes'] = (a, b) => a.length === b.length && timingSafeEqual(a, b)
