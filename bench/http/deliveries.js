// Webhook deliveries on Express.
import assert from 'node:assert'
import { createTestSender } from 'sallyport/testing'
import { newKey } from '../fixtures.js'
import { compare, show } from '../measure.js'
import { race } from './race.js'

const secret = newKey('HS256').privateKey

async function showToRefuse(url) {
  const [honest, forger] = [secret, 'wrong'].map((one) => createTestSender({ url, secret: one }))
  assert.equal((await honest.send(honest.event('touch'), { tamper: true })).status, 401)
  assert.equal((await forger.send(forger.event('touch'))).status, 401)
}

/** Races receivers on distinct DT events. Each of `servers` has a `variant`, a `count`, and any store's settings. */
export function raceReceivers(servers, { connections, ...options }) {
  const withSecret = Object.entries(servers).map(([name, settings]) => [name, { secret, ...settings }])
  const load = { kind: 'deliveries', secret, connections }
  return race(Object.fromEntries(withSecret), { load, showToRefuse, ...options })
}

export async function deliveries() {
  const results = await raceReceivers(
    {
      sallyport: { variant: 'sallyport receiver', count: 200 },
      'bare checks': { count: 200 },
      'bare checks with our layout change': { count: 200 },
      'the usual recipe': { count: 30 },
    },
    { pinned: true, turns: 25, warmUp: 2, rounds: 8 },
  )
  show('DT deliveries on Express, distinct ids, memory store', results)
  compare(results, 'sallyport', 'bare checks', 0.85)
  compare(results, 'sallyport', 'bare checks with our layout change')
  compare(results, 'sallyport', 'the usual recipe')
}
