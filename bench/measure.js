import { randomInt } from 'node:crypto'
import { setFlagsFromString } from 'node:v8'
import { runInNewContext } from 'node:vm'

setFlagsFromString('--expose-gc')

/** A full collection or, with `{ type: 'minor' }`, one of the young objects only. */
export const collectGarbage = runInNewContext('gc')

export const median = (values) => values.toSorted((a, b) => a - b)[values.length >> 1]

const quartile = (values, which) =>
  values.toSorted((a, b) => a - b)[Math.round(((values.length - 1) * which) / 4)]

/** An entrant pays for what the one before it left behind, so none may always follow the same one. */
function shuffled(names) {
  const left = [...names]
  return names.map(() => left.splice(randomInt(left.length), 1)[0])
}

/**
 * Runs each entrant once per round, in a new order each time, after rounds that do not
 * count. An entrant gives `{ rate }` in operations per second, and may add `p99` in
 * milliseconds and `cpu` in microseconds.
 */
export async function interleave(entrants, { rounds, warmUp }) {
  const names = Object.keys(entrants)
  const results = Object.fromEntries(names.map((name) => [name, []]))
  for (let round = 0; round < warmUp + rounds; round++) {
    for (const name of shuffled(names)) {
      const result = await entrants[name]()
      if (round >= warmUp) results[name].push(result)
    }
  }
  return results
}

const rates = (samples) => samples.map(({ rate }) => rate)

/** Medians, with half the interquartile range as the spread. */
export function show(title, results) {
  console.log(`\n${title}`)
  for (const [name, samples] of Object.entries(results)) {
    const middle = median(rates(samples))
    const spread = (50 * (quartile(rates(samples), 3) - quartile(rates(samples), 1))) / middle
    const extras = [
      ['cpu', (value) => `   CPU ${value.toFixed(0)} µs`],
      ['p99', (value) => `   p99 ${value.toFixed(1)} ms`],
    ].map(([name, text]) => (name in samples[0] ? text(median(samples.map((one) => one[name]))) : ''))
    const rate = Math.round(middle).toLocaleString('en')
    console.log(`  ${name.padEnd(34)}${rate.padStart(10)} /s  ±${spread.toFixed(1)}%${extras.join('')}`)
  }
}

export const fastest = (results, names) =>
  names.toSorted((a, b) => median(rates(results[b])) - median(rates(results[a])))[0]

/** The median, and half the width of its 95% confidence interval as a share of it, from the order of the values. */
function medianWithError(values) {
  const sorted = values.toSorted((a, b) => a - b)
  const outside = Math.max(0, Math.floor(sorted.length / 2 - 0.98 * Math.sqrt(sorted.length)))
  return [median(sorted), (sorted.at(-1 - outside) - sorted[outside]) / 2 / median(sorted)]
}

/** The same for the geometric mean, with a close approximation of Student's t. */
function meanWithError(values) {
  const logs = values.map(Math.log)
  const mean = logs.reduce((sum, log) => sum + log, 0) / logs.length
  const freedom = logs.length - 1
  const variance = logs.reduce((sum, log) => sum + (log - mean) ** 2, 0) / freedom
  return [Math.exp(mean), (1.96 + 2.4 / freedom + 3.7 / freedom ** 2) * Math.sqrt(variance / logs.length)]
}

const asText = ([ratio, error]) => `${ratio.toFixed(3)}× ±${(100 * error).toFixed(1)}%`

/**
 * Sums up the ratios within each round, which the machine's drift touches least. Above 1, ours is ahead. Servers
 * get the mean, because a median would leave out the rounds in which they collect their garbage.
 */
export function compare(results, ours, theirs, target) {
  const pairs = results[ours].map((sample, round) => [sample, results[theirs][round]])
  const isServer = 'cpu' in pairs[0][0]
  const byRate = (isServer ? meanWithError : medianWithError)(pairs.map(([a, b]) => a.rate / b.rate))
  const byCpu = isServer ? `, by CPU time ${asText(meanWithError(pairs.map(([a, b]) => b.cpu / a.cpu)))}` : ''
  const verdict = target === undefined ? '' : `; target ${target}: ${byRate[0] >= target ? 'met' : 'MISSED'}`
  console.log(`  → ${ours} / ${theirs}: ${asText(byRate)}${byCpu}${verdict}`)
}
