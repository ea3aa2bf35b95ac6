import { createRevocations, createVerifier, jwks, publicKeys } from 'sallyport'
import { memoryStore } from 'sallyport/stores'
import { describe, expect, test } from 'vitest'
import {
  AUDIENCE,
  ISSUER,
  KIND_OF,
  keyPair,
  segment,
  sign,
  tally,
  testClock,
  times,
  verdict,
} from '../support/tokens.js'

/** A verifier that counts its signature checks. With `everyRequest`, only the signatures are cached. */
function counting(alg, policy) {
  const keys = publicKeys(keyPair(KIND_OF[alg]).pem)
  const [key] = keys.keysFor().named(undefined)
  const { verify } = key
  const count = { checks: 0 }
  key.verify = (...args) => {
    count.checks++
    return verify(...args)
  }
  const claimRules = { sub: { must: 'be', test: () => true, everyRequest: true } }
  return {
    count,
    verifier: createVerifier({
      issuer: ISSUER,
      audience: AUDIENCE,
      keys,
      claimRules,
      onEvent() {},
      ...policy,
    }),
  }
}

test('more tokens than the first level holds are each checked once, and keep their own claims', async () => {
  const { count, verifier } = counting('ES256', { cache: { maxBytes: 200_000 }, claimRules: {} })
  const tokens = await times(300, (at) => sign({ sub: `user-${at}` }, { alg: 'ES256' }))
  for (let lap = 0; lap < 3; lap++) {
    for (const [at, token] of tokens.entries())
      expect((await verifier.verify(token)).claims.sub).toBe(`user-${at}`)
  }
  expect(count.checks).toBe(300)
})

test('a full table forgets the tokens that were used least recently', async () => {
  const { count, verifier } = counting('ES256', { cache: { maxBytes: 2000 } })
  const [regular, ...others] = await times(40, (at) => sign({ jti: `${at}` }, { alg: 'ES256' }))
  for (const other of others) for (const token of [regular, other]) await verifier.verify(token)
  expect(count.checks).toBe(40)
  await verifier.verify(others[0])
  expect(count.checks).toBe(41)
})

/** Shows the verifier so many tokens that never return that it stops taking their digests. */
async function showStrangers({ verifier, count }, alg) {
  for (const token of await times(500, (at) => sign({ jti: `stranger ${at}` }, { alg })))
    await verifier.verify(token)
  count.checks = 0
}

test('after many tokens that never return, one that does is checked twice, and later ones once again', async () => {
  const { count, verifier } = counting('ES256')
  await showStrangers({ count, verifier }, 'ES256')
  const tokens = await times(4, (at) => sign({ jti: `${at}` }, { alg: 'ES256' }))
  const checks = []
  for (const at of [0, 1, 0, 0, 2, 3, 2, 3]) {
    await verifier.verify(tokens[at])
    checks.push(count.checks)
  }
  expect(checks).toEqual([1, 2, 3, 3, 4, 5, 5, 5])
})

describe.each([
  ['RS256', false],
  ['ES256', false],
  ['ES256', true],
])('%s, after many tokens that never return: %s', (alg, afterStrangers) => {
  test('a hit needs the whole token', async () => {
    const { count, verifier } = counting(alg)
    if (afterStrangers) await showStrangers({ count, verifier }, alg)
    const token = await sign({}, { alg })
    const [header, payload, signature] = token.split('.')
    const admin = (await sign({ sub: 'admin' }, { alg })).split('.')[1]
    const forgeries = [
      `${header}.${admin}.${signature}`,
      `${segment({ alg, extra: 1 })}.${payload}.${signature}`,
      `${header}.${payload}.${signature[0] === 'A' ? 'B' : 'A'}${signature.slice(1)}`,
    ]
    for (let use = 1; use <= 3; use++) {
      expect(await verdict(verifier, token)).toBe('accepted')
      for (const forged of forgeries) expect(await verdict(verifier, forged)).toBe('signature_invalid')
    }
    expect(count.checks).toBe(1 + 3 * forgeries.length)
  })

  test('a hit needs the same keys', async () => {
    const { now, advance } = testClock()
    let served = keyPair(KIND_OF[alg]).jwk
    const keys = jwks('https://issuer.test/keys', {
      now,
      fetch: async () => Response.json({ keys: [served] }),
    })
    const { count, verifier } = counting(alg, { keys, now })
    if (afterStrangers) await showStrangers({ count, verifier }, alg)
    const token = await sign({ exp: 9e9 }, { alg })
    for (let use = 0; use < 3; use++) await verifier.verify(token)
    served = keyPair(KIND_OF[alg], 'next').jwk
    advance(86_400)
    expect(await verdict(verifier, token)).toBe('signature_invalid')
  })
})

test('a hit skips no other check', async () => {
  const { now, advance } = testClock()
  const revocations = createRevocations(memoryStore())
  const allowed = new Set(['a', 'b', 'c'])
  const claimRules = { sub: { must: 'be allowed', test: (sub) => allowed.has(sub), everyRequest: true } }
  const { count, verifier } = counting('ES256', { now, revocations, claimRules })
  const claims = [
    { sub: 'a' },
    { sub: 'b' },
    { sub: 'c', exp: now() / 1000 + 10 },
    { aud: 'x' },
    { sub: 'c', cnf: {} },
  ]
  const tokens = await Promise.all(claims.map((one) => sign(one, { alg: 'ES256' })))
  const verdicts = () => Promise.all(tokens.map((token) => verdict(verifier, token)))
  for (let use = 0; use < 3; use++) expect(tally(await verdicts()).accepted).toBe(3)
  allowed.delete('a')
  await revocations.revokeSubject('b')
  advance(60)
  expect(await verdicts()).toEqual([
    'claim_invalid',
    'token_revoked',
    'token_expired',
    'audience_invalid',
    'claim_invalid',
  ])
  expect(count.checks).toBe(tokens.length)
})
