// Verifications per second, in one process. Every entrant checks the signature, algorithm, issuer, audience
// and expiry, and first has to show that it does.
import assert from 'node:assert'
import { createPublicKey, createSecretKey, randomInt, verify } from 'node:crypto'
import { JwtVerifier } from 'aws-jwt-verify'
import { createVerifier as fastJwt } from 'fast-jwt'
import { importSPKI, jwtVerify } from 'jose'
import jwt from 'jsonwebtoken'
import { createVerifier, publicKeys, sharedSecret } from 'sallyport'
import { AUDIENCE as audience, badTokens, ISSUER as issuer, newKey, tokenMaker } from './fixtures.js'
import { collectGarbage, compare, fastest, interleave, show } from './measure.js'

const ours = ({ alg, publicKey }) =>
  createVerifier({
    issuer,
    audience,
    algorithms: [alg],
    keys: (alg === 'HS256' ? sharedSecret : publicKeys)(publicKey),
    onEvent() {},
  }).verify

const fast = ({ alg, publicKey }, cache) =>
  fastJwt({
    key: publicKey,
    algorithms: [alg],
    allowedIss: issuer,
    allowedAud: audience,
    requiredClaims: ['exp', 'iss', 'aud'],
    cache,
  })

/** Each at its best: keys imported once, synchronous where it can be, and no cache to miss. */
async function peers(key) {
  const { alg, publicKey } = key
  const symmetric = alg === 'HS256'
  const keyObject = symmetric ? createSecretKey(Buffer.from(publicKey)) : createPublicKey(publicKey)
  const cryptoKey = symmetric
    ? await crypto.subtle.importKey('raw', Buffer.from(publicKey), { name: 'HMAC', hash: 'SHA-256' }, false, [
        'verify',
      ])
    : await importSPKI(publicKey, alg)
  const options = { issuer, audience, algorithms: [alg] }
  const all = {
    'fast-jwt': fast(key, false),
    jsonwebtoken: (token) => jwt.verify(token, keyObject, options),
    jose: (token) => jwtVerify(token, cryptoKey, options),
  }
  if (symmetric) return all
  const aws = JwtVerifier.create({ issuer, audience })
  aws.cacheJwks({ keys: [{ ...keyObject.export({ format: 'jwk' }), kid: 'key-2026', use: 'sig', alg }] })
  return { ...all, 'aws-jwt-verify': (token) => aws.verifySync(token) }
}

async function showToRefuse(verifiers, key) {
  for (const bad of badTokens(key)) {
    for (const [name, check] of Object.entries(verifiers))
      await assert.rejects(async () => check(bad), `${name} took a bad token`)
  }
}

const asText = (bytes) => bytes.toString('latin1')

/**
 * Goes round `pool`, `batch` tokens in each round and `inFlight` at a time. `checkerFor(lap)` gives the
 * function to time. Each token is a fresh string, as from a socket, so that V8 has not hashed it yet.
 *
 * With `collects`, a turn ends with a timed collection of its own garbage. Otherwise, freeing one entrant's native
 * objects is charged to whichever next fills the heap or turns the event loop. It needs turns of over 20 ms.
 */
function entrant(checkerFor, pool, { batch, inFlight = 1, collects = inFlight > 1, prepare = asText }) {
  assert(pool.length === 1 || pool.length % batch === 0, 'A round must not straddle two laps')
  // The inputs are made a few at a time, or the collector would spend the run moving those that wait.
  const chunk = inFlight > 1 ? batch : 100
  let next = 0
  return async () => {
    const check = checkerFor(Math.floor(next / pool.length))
    let milliseconds = 0
    for (let done = 0; done < batch; done += chunk) {
      const inputs = Array.from({ length: chunk }, () => prepare(pool[next++ % pool.length]))
      let at = 0
      const caller = async () => {
        while (at < chunk) {
          const result = check(inputs[at++])
          if (!(result instanceof Promise ? await result : result)) throw new Error('A verdict was wrong')
        }
      }
      const started = performance.now()
      await Promise.all(Array.from({ length: inFlight }, caller))
      milliseconds += performance.now() - started
    }
    if (collects) {
      const started = performance.now()
      collectGarbage({ type: 'minor' })
      milliseconds += performance.now() - started
    }
    return { rate: batch / (milliseconds / 1000) }
  }
}

const entrants = (verifiers, pool, options) =>
  Object.fromEntries(
    Object.entries(verifiers).map(([name, check]) => [name, entrant(() => check, pool, options)]),
  )

/** Our cache stays on. Each lap gets a new verifier, so that no verifier ever sees a token twice. */
function newForEachLap(key) {
  let current = { lap: -1 }
  return (lap) => {
    if (current.lap !== lap) current = { lap, check: ours(key) }
    return current.check
  }
}

const poolOf = (count, make) => Array.from({ length: count }, () => Buffer.from(make()))

/** The signature check alone, with nothing parsed: on the event loop, or with `inFlight` on the thread pool. */
function bare({ alg, publicKey }, pool, options) {
  const keyObject = createPublicKey(publicKey)
  const key = alg === 'RS256' ? keyObject : { key: keyObject, dsaEncoding: 'ieee-p1363' }
  const hash = `sha${alg.slice(2)}`
  const prepare = (bytes) => {
    const dot = bytes.lastIndexOf('.')
    return [bytes.subarray(0, dot), Buffer.from(asText(bytes.subarray(dot + 1)), 'base64url')]
  }
  const onLoop = ([input, signature]) => verify(hash, input, key, signature)
  const onPool = ([input, signature]) =>
    new Promise((resolve) => verify(hash, input, key, signature, (_, isValid) => resolve(isValid)))
  return entrant(() => (options.inFlight > 1 ? onPool : onLoop), pool, { ...options, prepare })
}

async function repeated() {
  const key = newKey('RS256')
  const verifiers = { sallyport: ours(key), 'fast-jwt, cache on': fast(key, true) }
  await showToRefuse(verifiers, key)
  const all = entrants(verifiers, poolOf(1, tokenMaker(key)), { batch: 5000 })
  const results = await interleave(all, { rounds: 101, warmUp: 10 })
  show('A repeated RS256 token', results)
  compare(results, 'sallyport', 'fast-jwt, cache on', 2.5)
}

/** Each load is `{ batch, inFlight, rounds, target }`. The target is against `peer`, or else the fastest. */
async function firstSeen(alg, poolSize, loads) {
  const key = newKey(alg)
  const others = await peers(key)
  await showToRefuse({ sallyport: ours(key), ...others }, key)
  const pool = poolOf(poolSize, tokenMaker(key))
  for (const { rounds, target, peer, ...load } of loads) {
    const all = { sallyport: entrant(newForEachLap(key), pool, load), ...entrants(others, pool, load) }
    if (alg !== 'HS256') all['bare crypto.verify'] = bare(key, pool, load)
    const results = await interleave(all, { rounds, warmUp: Math.ceil(rounds / 8) })
    show(
      `First-seen ${alg} tokens, ${load.inFlight ? `${load.inFlight} in flight` : 'one at a time'}`,
      results,
    )
    compare(results, 'sallyport', peer ?? fastest(results, Object.keys(others)), target)
    if (alg !== 'HS256') compare(results, 'sallyport', 'bare crypto.verify')
  }
}

function bytesInUse() {
  // The second collection frees the memory of the typed arrays that the first one found unused.
  collectGarbage()
  collectGarbage()
  const { heapUsed, arrayBuffers } = process.memoryUsage()
  return heapUsed + arrayBuffers
}

async function manyUsers() {
  const USERS = 50_000
  const key = newKey('ES256')
  const make = tokenMaker(key)
  const profile = {
    email: 'someone@example.com',
    name: 'Some One',
    roles: ['buyer', 'reviewer'],
    picture: '',
  }
  while (make(profile).length < 900) profile.picture += 'x'
  const pool = poolOf(USERS, () => make(profile))
  const peer = 'fast-jwt, cache of 50,000'
  await showToRefuse({ sallyport: ours(key), [peer]: fast(key, USERS) }, key)

  const verifiers = {}
  const memory = []
  for (const [name, create] of Object.entries({
    sallyport: () => ours(key),
    [peer]: () => fast(key, USERS),
  })) {
    const before = bytesInUse()
    verifiers[name] = create()
    for (const bytes of pool) await verifiers[name](asText(bytes))
    // Users come back in no order, and these visits let each cache settle.
    for (let visit = 0; visit < 4 * USERS; visit++) await verifiers[name](asText(pool[randomInt(USERS)]))
    memory.push(`${name}: ${((bytesInUse() - before) / 2 ** 20).toFixed(1)} MiB`)
  }
  const visits = Array.from({ length: 10 * USERS }, () => pool[randomInt(USERS)])
  const results = await interleave(entrants(verifiers, visits, { batch: 5000, collects: true }), {
    rounds: 75,
    warmUp: 5,
  })
  show('50,000 active users with 900-byte ES256 tokens, our default settings', results)
  console.log(`  memory of ${memory.join('; ')}`)
  compare(results, 'sallyport', peer, 0.8)
}

async function refusals() {
  const key = newKey('RS256')
  const { 'fast-jwt': uncached, jsonwebtoken } = await peers(key)
  const refusing = (check) => async (token) => {
    try {
      await check(token)
      return false
    } catch {
      return true
    }
  }
  const verifiers = {
    sallyport: refusing(ours(key)),
    'fast-jwt': refusing(uncached),
    jsonwebtoken: refusing(jsonwebtoken),
  }
  const [forged, expired] = badTokens(key)
  for (const [kind, token] of Object.entries({ malformed: 'not-a-token', expired, forged })) {
    const all = entrants(verifiers, [Buffer.from(token)], { batch: 200 })
    const results = await interleave(all, { rounds: 51, warmUp: 10 })
    show(`Refusing the same ${kind} RS256 token`, results)
    compare(results, 'sallyport', 'fast-jwt')
  }
}

const LOADS = {
  repeated,
  RS256: () =>
    firstSeen('RS256', 6400, [
      { batch: 200, rounds: 121, target: 1 },
      { batch: 1280, inFlight: 64, rounds: 71, target: 1.15 },
    ]),
  ES256: () =>
    firstSeen('ES256', 16_000, [
      { batch: 100, rounds: 121, target: 1 },
      { batch: 640, inFlight: 64, rounds: 51, target: 1.1 },
    ]),
  ES384: () => firstSeen('ES384', 1280, [{ batch: 128, inFlight: 64, rounds: 25, target: 1, peer: 'jose' }]),
  HS256: () => firstSeen('HS256', 50_000, [{ batch: 500, rounds: 101, target: 1.05 }]),
  users: manyUsers,
  refusals,
}

/** `names` picks some of the loads. */
export async function tokens(names = Object.keys(LOADS)) {
  for (const name of names) await LOADS[name]()
}
