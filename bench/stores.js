// The durable stores against the memory store and against the released version, with every commit synced.
import { startLink } from '../test/support/link.js'
import { withDurableStores } from './durable-stores.js'
import { raceReceivers } from './http/deliveries.js'
import { compare, interleave, show } from './measure.js'
import { deliverAll, openReceiver } from './stores/in-process.js'
import { overload } from './stores/overload.js'

const NAMES = { memory: 'memoryStore', libsql: 'sqliteStore', ioredis: 'redisStore' }
const nameOf = (driver) => NAMES[driver] ?? driver
const releasedName = (driver) => `${nameOf(driver)}, released`
const sharesCommits = (driver) => driver === 'libsql' || driver === 'postgresStore'

/** Races both versions on each store. `countOf` gives the number of deliveries in one round. */
async function raceVersions(places, { inFlight, countOf, rounds, warmUp }) {
  const receivers = []
  const entrants = {}
  for (const [driver, where] of Object.entries(places)) {
    for (const released of [false, true]) {
      const receiver = await openReceiver(driver, where, { released })
      receivers.push(receiver)
      entrants[(released ? releasedName : nameOf)(driver)] = () =>
        deliverAll(receiver, countOf(driver, released), inFlight)
    }
  }
  try {
    return await interleave(entrants, { rounds, warmUp })
  } finally {
    await Promise.all(receivers.map(({ close }) => close()))
  }
}

export async function withoutSockets(places, { rounds = 15, warmUp = 3 } = {}) {
  const countOf = (driver, released) =>
    driver === 'postgresInbox' || (released && sharesCommits(driver)) ? 256 : 1280
  const results = await raceVersions(
    { memory: undefined, ...places },
    { inFlight: 64, countOf, rounds, warmUp },
  )
  show('DT deliveries by store, 64 in flight, no sockets', results)
  for (const driver of Object.keys(places)) {
    if (sharesCommits(driver)) compare(results, nameOf(driver), 'memoryStore', 0.25)
    compare(results, nameOf(driver), releasedName(driver), driver === 'postgresInbox' ? 1.5 : undefined)
  }
}

export async function oneAtATime(places, { rounds = 151, warmUp = 30 } = {}) {
  const results = await raceVersions(places, { inFlight: 1, countOf: () => 10, rounds, warmUp })
  show('DT deliveries by store, one at a time, no sockets', results)
  for (const driver of Object.keys(places)) compare(results, nameOf(driver), releasedName(driver), 1)
}

/** On loopback a round trip costs little, and the inbox is bound by the CPU. A real database is further away. */
async function inboxAtADistance({ postgresInbox }) {
  if (!postgresInbox) return
  const link = await startLink(postgresInbox, { delayMs: 10 })
  const results = await raceVersions(
    { postgresInbox: link.url },
    { inFlight: 64, countOf: () => 128, rounds: 3, warmUp: 1 },
  )
  link.close()
  show('DT deliveries, 64 in flight, no sockets, the database 10 ms away', results)
  compare(results, 'postgresInbox', releasedName('postgresInbox'))
}

export async function throughExpress(places, { rounds = 9, warmUp = 4 } = {}) {
  const servers = Object.entries({ memory: undefined, ...places }).map(([driver, where]) => [
    nameOf(driver),
    { variant: 'sallyport receiver', driver, where, count: driver === 'postgresInbox' ? 128 : 512 },
  ])
  const results = await raceReceivers(Object.fromEntries(servers), {
    connections: 64,
    turns: 3,
    rounds,
    warmUp,
  })
  show('DT deliveries by store, 64 connections to Express', results)
  for (const driver of Object.keys(places))
    compare(results, nameOf(driver), 'memoryStore', sharesCommits(driver) ? 0.6 : undefined)
}

export async function stores() {
  for (const part of [withoutSockets, inboxAtADistance, oneAtATime, throughExpress, overload])
    await withDurableStores(part)
}
