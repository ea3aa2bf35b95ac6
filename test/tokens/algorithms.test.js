import { constants, generateKeyPairSync, sign as rawSign } from 'node:crypto'
import express5 from 'express'
import express4 from 'express4'
import jwt from 'jsonwebtoken'
import { createVerifier, publicKeys, sharedSecret } from 'sallyport'
import { bearerAuth, getAuth } from 'sallyport/express'
import request from 'supertest'
import { describe, expect, test } from 'vitest'
import { readVectors } from '../support/files.js'
import { serve } from '../support/http.js'
import {
  AUDIENCE,
  forge,
  goodClaims,
  ISSUER,
  KIND_OF,
  keyPair,
  SECRET,
  segment,
  sign,
  verdict,
} from '../support/tokens.js'

const ALGORITHMS = [...Object.keys(KIND_OF), 'HS256', 'HS384', 'HS512']
const keysFor = (alg) => (KIND_OF[alg] ? publicKeys(keyPair(KIND_OF[alg]).pem) : sharedSecret(SECRET))
const verifierOf = (keys, more) => createVerifier({ issuer: ISSUER, audience: AUDIENCE, keys, ...more })

const signers = [
  ...ALGORITHMS.map((alg) => ['jose', alg, () => sign({}, { alg })]),
  ...ALGORITHMS.filter((alg) => !alg.startsWith('Ed')).map((alg) => [
    'jsonwebtoken',
    alg,
    () =>
      jwt.sign(goodClaims(), KIND_OF[alg] ? keyPair(KIND_OF[alg]).privateKey : SECRET, { algorithm: alg }),
  ]),
]

describe.each([
  ['Express 4', express4],
  ['Express 5', express5],
])('%s', (_, express) => {
  test.each(signers)("accepts %s's %s, and not with another payload", async (_, alg, signed) => {
    const auth = bearerAuth({ issuer: ISSUER, audience: AUDIENCE, keys: keysFor(alg) })
    const url = await serve(express().get('/', auth, (req, res) => res.json(getAuth(req))))
    const token = await signed()
    const good = await request(url).get('/').auth(token, { type: 'bearer' }).expect(200)
    expect(good.body).toMatchObject({ header: { alg }, claims: { sub: 'user-1' } })

    const edited = token.replace(/\..*\./, `.${segment(goodClaims({ sub: 'admin' }))}.`)
    const bad = await request(url).get('/').auth(edited, { type: 'bearer' }).expect(401)
    expect(bad.body.code).toBe('signature_invalid')
  })
})

test.each(['RS256', 'ES256', 'ES384', 'ES512', 'EdDSA', 'HS256'])(
  'a key for %s takes no other kind of algorithm',
  async (own) => {
    const verifier = verifierOf(keysFor(own))
    for (const alg of ALGORITHMS) {
      expect(await verdict(verifier, sign({}, { alg })), alg).toBe(
        KIND_OF[alg] === KIND_OF[own] ? 'accepted' : 'algorithm_not_allowed',
      )
    }
  },
)

test('a P-384 key does not verify its own signature under ES256', async () => {
  const { privateKey, pem } = keyPair('P-384')
  const input = `${segment({ alg: 'ES256' })}.${segment(goodClaims())}`
  const signature = rawSign('sha256', Buffer.from(input), { key: privateKey, dsaEncoding: 'ieee-p1363' })
  expect(await verdict(verifierOf(publicKeys(pem)), `${input}.${segment(signature)}`)).toBe(
    'algorithm_not_allowed',
  )
})

test.each([
  ['all zeros', () => Buffer.alloc(64)],
  ['all ones', () => Buffer.alloc(64, 0xff)],
  ['empty', () => Buffer.alloc(0)],
  ['in DER', (input) => rawSign('sha256', Buffer.from(input), keyPair('P-256').privateKey)],
])('an ES256 signature that is %s is wrong', async (_, signature) => {
  const input = `${segment({ alg: 'ES256' })}.${segment(goodClaims())}`
  expect(await verdict(verifierOf(keysFor('ES256')), `${input}.${segment(signature(input))}`)).toBe(
    'signature_invalid',
  )
})

test.each(['ES256', 'ES384', 'ES512'])(
  '%s takes an R or an S that begins with zeros, or with a high bit',
  async (alg) => {
    const verifier = verifierOf(keysFor(alg))
    const input = `${segment({ alg })}.${segment(goodClaims())}`
    const key = { key: keyPair(KIND_OF[alg]).privateKey, dsaEncoding: 'ieee-p1363' }
    const shapeOf = (number) =>
      `${number[0] === 0 ? 'zero' : 'no zero'}, ${number.find(Boolean) >= 0x80 ? 'high' : 'low'}`
    // The first byte of a P-521 number is 0 or 1, so it has one shape fewer.
    const shapes = new Set()
    while (shapes.size < (alg === 'ES512' ? 6 : 8)) {
      const signature = rawSign(`sha${alg.slice(2)}`, Buffer.from(input), key)
      const half = signature.length / 2
      const before = shapes.size
      shapes.add(`R ${shapeOf(signature.subarray(0, half))}`).add(`S ${shapeOf(signature.subarray(half))}`)
      if (shapes.size > before)
        expect(await verdict(verifier, `${input}.${segment(signature)}`)).toBe('accepted')
    }
  },
)

test.each(['RS256', 'PS256', 'ES256', 'EdDSA'])(
  'a key for %s gives the same verdicts after many uses',
  async (alg) => {
    const verifier = verifierOf(keysFor(alg), { cache: false })
    const good = await sign({}, { alg })
    const forged = await sign({}, { alg, key: keyPair(KIND_OF[alg], 'other').privateKey })
    for (let use = 0; use < 300; use++)
      expect([await verdict(verifier, good), await verdict(verifier, forged)]).toEqual([
        'accepted',
        'signature_invalid',
      ])
  },
)

test('a PSS salt of another length than the hash is wrong', async () => {
  const input = `${segment({ alg: 'PS256' })}.${segment(goodClaims())}`
  const key = { key: keyPair().privateKey, padding: constants.RSA_PKCS1_PSS_PADDING, saltLength: 0 }
  const token = `${input}.${segment(rawSign('sha256', Buffer.from(input), key))}`
  expect(await verdict(verifierOf(keysFor('PS256')), token)).toBe('signature_invalid')
})

test('a public key is not taken as an HMAC secret', async () => {
  const token = forge({ alg: 'HS256' }, goodClaims(), keyPair().pem)
  expect(await verdict(verifierOf(keysFor('RS256')), token)).toBe('algorithm_not_allowed')
})

test("`algorithms`, and a JWK's own `alg`, narrow what a key verifies", async () => {
  const verifiers = [
    verifierOf(keysFor('PS256'), { algorithms: ['PS256'] }),
    verifierOf(publicKeys({ ...keyPair().jwk, alg: 'PS256' })),
  ]
  for (const verifier of verifiers) {
    expect(await verdict(verifier, sign({}, { alg: 'PS256' }))).toBe('accepted')
    expect(await verdict(verifier, sign({}, { alg: 'RS256' }))).toBe('algorithm_not_allowed')
  }
})

test('an RSA key under 2048 bits is refused', () => {
  const { publicKey } = generateKeyPairSync('rsa', { modulusLength: 2040 })
  expect(() => publicKeys(publicKey)).toThrow(/has 2040 bits/)
})

test('secrets rotate as a list, or go by kid', async () => {
  const other = `${SECRET} 2`
  const listed = verifierOf(sharedSecret([other, Buffer.from(SECRET)]))
  expect(await verdict(listed, sign({}, { alg: 'HS256' }))).toBe('accepted')
  expect(await verdict(listed, sign({}, { alg: 'HS256', key: other }))).toBe('accepted')

  const byKid = verifierOf(sharedSecret({ a: SECRET, b: other }))
  expect(await verdict(byKid, sign({}, { alg: 'HS256', kid: 'a' }))).toBe('accepted')
  expect(await verdict(byKid, sign({}, { alg: 'HS256', kid: 'b' }))).toBe('signature_invalid')
  expect(await verdict(byKid, sign({}, { alg: 'HS256', kid: 'constructor' }))).toBe('key_not_found')
})

const cookbook = readVectors('jose-cookbook.json')

// Their payloads are prose, which no verifier takes, so this goes to the key source's primitive.
test.skipIf(!cookbook)('the signatures of RFC 7520 and RFC 8037 verify, and not once changed', async () => {
  expect(cookbook.map(({ alg }) => alg)).toEqual(['RS256', 'PS384', 'ES512', 'HS256', 'EdDSA'])
  for (const { alg, key, compact } of cookbook) {
    const source = key.kty === 'oct' ? sharedSecret(Buffer.from(key.k, 'base64url')) : publicKeys(key)
    const [{ verify }] = source.keysFor().candidates(undefined, alg)
    const [header, payload, signature] = compact.split('.')
    expect(await verify(alg, `${header}.${payload}`, signature), alg).toBe(true)
    expect(await verify(alg, `${header}.T${payload.slice(1)}`, signature), alg).toBe(false)
    expect(await verdict(verifierOf(source), compact)).toBe('token_malformed')
  }
})
