// Bearer auth on an Express route.
import assert from 'node:assert'
import { createPublicKey } from 'node:crypto'
import { once } from 'node:events'
import { createServer, get } from 'node:http'
import { calculateJwkThumbprint } from 'jose'
import { hasRedis, startRedis } from '../../test/support/servers.js'
import { badTokens, newKey, PUBLIC_ORIGIN, tokenMaker } from '../fixtures.js'
import { compare, show } from '../measure.js'
import { race } from './race.js'
import { proofMaker } from './requests.js'

const FAST_JWT = 'hand-wired fast-jwt, cache on'
const JOSE = 'hand-wired jose'
const AUTH0 = 'express-oauth2-jwt-bearer'
const EXPRESS_JWT = 'express-jwt with jwks-rsa'

const publicJwk = (key) => createPublicKey(key.publicKey).export({ format: 'jwk' })

/** `fetch` would not send our Host header, which Auth0's middleware holds a DPoP proof to. */
async function statusOf(url, headers) {
  const [response] = await once(
    get(url, { headers: { host: new URL(PUBLIC_ORIGIN).host, ...headers } }),
    'response',
  )
  return response.resume().statusCode
}

/** `counts` has each entrant's requests in one round. Every entrant trusts `key`, and is shown to check it. */
async function raceWith(key, counts, { settings, ...options }) {
  const set = JSON.stringify({ keys: [{ ...publicJwk(key), kid: 'key-2026', use: 'sig', alg: key.alg }] })
  const keyServer = createServer((_, res) => res.end(set)).listen(0, '127.0.0.1')
  await once(keyServer, 'listening')
  const jwksUri = `http://127.0.0.1:${keyServer.address().port}/`
  const shared = { jwksUri, publicKeys: { [key.alg]: key.publicKey }, ...settings }
  const bad = badTokens(key)
  try {
    return await race(
      Object.fromEntries(Object.entries(counts).map(([name, count]) => [name, { ...shared, count }])),
      {
        async showToRefuse(url) {
          for (const token of bad)
            assert.equal(await statusOf(url, { authorization: `Bearer ${token}` }), 401)
        },
        ...options,
      },
    )
  } finally {
    keyServer.close().closeAllConnections()
  }
}

export async function route() {
  const key = newKey('RS256')
  const load = { kind: 'repeatedToken', token: tokenMaker(key)() }

  const close = { 'no auth': 200, sallyport: 200, [FAST_JWT]: 200 }
  const results = await raceWith(key, close, {
    load,
    pinned: true,
    starts: 2,
    turns: 50,
    warmUp: 1,
    rounds: 8,
  })
  show('An Express route, JWKS, repeated token', results)
  compare(results, 'sallyport', 'no auth', 0.95)
  compare(results, FAST_JWT, 'no auth')
  compare(results, 'sallyport', FAST_JWT, 1)

  const redis = hasRedis && (await startRedis())
  try {
    const others = {
      'fast-jwt with our layout change': 200,
      [AUTH0]: 100,
      [EXPRESS_JWT]: 100,
      ...(redis && { 'sallyport, revocations on Redis': 150 }),
    }
    const settings = { driver: 'ioredis', where: redis?.url }
    const rest = await raceWith(
      key,
      { 'no auth': 200, ...others },
      { load, settings, pinned: true, turns: 15, warmUp: 2, rounds: 6 },
    )
    show('The same route, with other middleware', rest)
    for (const name in others) compare(rest, name, 'no auth')
  } finally {
    await redis?.remove?.()
  }
}

export async function firstSeen() {
  const key = newKey('ES256')
  const load = { kind: 'newTokens', key, connections: 64 }
  const results = await raceWith(
    key,
    { sallyport: 500, [FAST_JWT]: 500, [JOSE]: 500 },
    { load, warmUp: 6, rounds: 15 },
  )
  show('An Express route, first-seen ES256 tokens, 64 connections', results)
  for (const peer of [FAST_JWT, JOSE]) compare(results, 'sallyport', peer)
}

export async function refusals() {
  const key = newKey('RS256')
  const counts = { sallyport: 400, [FAST_JWT]: 400, [AUTH0]: 400 }
  const load = { kind: 'forgedTokens', key, status: 401 }
  const results = await raceWith(key, counts, { load, warmUp: 10, rounds: 15 })
  show('Refusals of forged RS256 tokens on an Express route', results)
  compare(results, 'sallyport', FAST_JWT)
}

export async function flood() {
  const key = newKey('ES384')
  const meanwhile = { kind: 'repeatedToken', token: tokenMaker(key)(), connections: 4, pauseMs: 2 }
  const load = { kind: 'forgedTokens', key, status: 401, connections: 32, meanwhile }
  show(
    'A flood of forged ES384 tokens on 32 connections, and the p99 of a good repeated token beside it',
    await raceWith(key, { sallyport: 500, [FAST_JWT]: 500, [JOSE]: 500 }, { load, warmUp: 2, rounds: 5 }),
  )
}

export async function dpop() {
  const [key, holderKey] = [newKey('RS256'), newKey('ES256')]
  const jwk = publicJwk(holderKey)
  const token = tokenMaker(key)({ cnf: { jkt: await calculateJwkThumbprint(jwk) } })
  const holder = { token, jwk, privateKey: holderKey.privateKey }
  const thief = newKey('ES256')
  const badProofs = [
    proofMaker(holder)(`${PUBLIC_ORIGIN}/elsewhere`),
    proofMaker({ ...holder, privateKey: thief.privateKey })(),
    proofMaker({ token, jwk: publicJwk(thief), privateKey: thief.privateKey })(),
  ]
  const ours = 'sallyport, replay check on'
  const results = await raceWith(
    key,
    { [ours]: 400, [AUTH0]: 250 },
    {
      load: { kind: 'proofs', ...holder },
      async showToRefuse(url) {
        for (const headers of badProofs) assert.equal(await statusOf(url, headers), 401)
      },
      warmUp: 8,
      rounds: 15,
    },
  )
  show('An Express route with DPoP: one RS256 token, and a new ES256 proof for each request', results)
  compare(results, ours, AUTH0, 1.3)
}
