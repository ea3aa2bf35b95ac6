// Three times what a store can take, for 30 seconds, with its server 10 ms away.
import { randomUUID } from 'node:crypto'
import { setTimeout as sleep } from 'node:timers/promises'
import { startLink } from '../../test/support/link.js'
import { collectGarbage } from '../measure.js'
import { deliverAll, openReceiver, signedRequest } from './in-process.js'

const SECONDS = 30

/**
 * A store that shares round trips takes nearly as much as this process can offer. Its link is narrowed, so that
 * the store runs out of capacity before the processor does.
 */
const RUNS = {
  postgresInbox: { inFlight: 40, count: 1000 },
  postgresStore: { inFlight: 400, count: 4000, bytesPerSecond: 250_000 },
  ioredis: { inFlight: 200, count: 2000, bytesPerSecond: 500_000 },
}

function liveHeapMiB() {
  collectGarbage()
  return process.memoryUsage().heapUsed / 2 ** 20
}

/** Sends at a fixed rate, whatever the answers. Only successes that come within the run count towards its rate. */
async function offer(receiver, rate, prefix) {
  const acknowledged = new Uint8Array(Math.ceil(rate * SECONDS))
  const answers = {}
  const heap = []
  const startedAt = performance.now()
  const elapsed = () => (performance.now() - startedAt) / 1000
  let [sent, answered, inTime] = [0, 0, 0]

  async function send(at) {
    const answer = await receiver.deliver(await signedRequest(prefix + at))
    answers[answer] = (answers[answer] ?? 0) + 1
    answered++
    if (answer !== 'processed') return
    acknowledged[at] = 1
    if (elapsed() <= SECONDS) inTime++
  }
  while (sent < acknowledged.length) {
    for (const due = Math.min(elapsed() * rate, acknowledged.length); sent < due; ) void send(sent++)
    if (elapsed() > (heap.length + 1) * 9.5) heap.push(liveHeapMiB())
    await sleep(2)
  }
  while (answered < sent) await sleep(20)
  return { acknowledged, answers, heap, successRate: inTime / SECONDS }
}

/** Delivers every acknowledged event again, past the link, and counts those that are not known as done. */
async function countRepeats(driver, where, acknowledged, prefix) {
  const receiver = await openReceiver(driver, where)
  const left = [...acknowledged.keys()].filter((at) => acknowledged[at])
  let repeats = 0
  async function work() {
    while (left.length > 0)
      if ((await receiver.deliver(await signedRequest(prefix + left.pop()))) !== 'duplicate') repeats++
  }
  await Promise.all(Array.from({ length: 64 }, work))
  await receiver.close()
  return repeats
}

export async function overload(places, runs = RUNS) {
  console.log(`\nThree times a store's capacity for ${SECONDS} s, its server 10 ms away`)
  for (const [driver, { inFlight, count, bytesPerSecond }] of Object.entries(runs)) {
    if (!places[driver]) continue
    const link = await startLink(places[driver], { delayMs: 10, bytesPerSecond })
    const receiver = await openReceiver(driver, link.url)
    await deliverAll(receiver, inFlight, inFlight / 4)
    const { rate: capacity } = await deliverAll(receiver, count, inFlight)
    const prefix = randomUUID().slice(0, 14)
    const { acknowledged, answers, heap, successRate } = await offer(receiver, 3 * capacity, prefix)
    await receiver.close()
    link.close()

    const repeats = await countRepeats(driver, places[driver], acknowledged, prefix)
    const share = successRate / capacity
    const isLevel = heap.at(-1) < heap[0] * 1.1 + 2
    const narrowed = bytesPerSecond ? ` on a link of ${bytesPerSecond / 1000} kB/s` : ''
    console.log(`  ${driver}${narrowed}: capacity ${Math.round(capacity)} /s; ${JSON.stringify(answers)}`)
    console.log(
      `  → successes ${Math.round(100 * share)}% of capacity, ${repeats} repeats, heap ${heap.map(Math.round).join(', ')} MiB` +
        `; target 80%, none, level: ${share >= 0.8 && repeats === 0 && isLevel ? 'met' : 'MISSED'}`,
    )
  }
}
