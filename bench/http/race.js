// Races Express servers against each other over loopback.
import { fork, spawnSync } from 'node:child_process'
import { interleave } from '../measure.js'

function reply(child, message) {
  if (message !== undefined) child.send(message)
  return new Promise((resolve, reject) => {
    const exited = () => reject(new Error('A benchmark process has stopped'))
    child.once('exit', exited).once('message', (answer) => resolve(answer, child.off('exit', exited)))
  })
}

/** Keeps all of a process's threads on one core. Where there is no `taskset`, the figures are only noisier. */
const pin = (child, core) => spawnSync('taskset', ['--all-tasks', '--pid', '--cpu-list', core, child.pid])

/**
 * Gives each entrant's rounds: the rate, the p99, and the server's CPU time for one request. `servers` has each
 * entrant's settings, and in `count` its requests in one turn. `showToRefuse` must hold for each.
 *
 * Short turns give the entrants the same share of the machine's slow spells. A round adds up `turns` of them, so
 * that it has its share of full garbage collections too. `pinned` gives the servers one core and the load the
 * other. Two processes that run the same code differ a little for life, so `starts` repeats all with new ones.
 */
export async function race(servers, { load, showToRefuse, rounds, warmUp, turns = 1, starts = 1, pinned }) {
  const results = Object.fromEntries(Object.keys(servers).map((name) => [name, []]))
  for (let start = 0; start < starts; start++) {
    const loader = fork(new URL('load.js', import.meta.url))
    const children = [loader]
    try {
      const started = Object.entries(servers).map(async ([name, { count, ...settings }]) => {
        const server = fork(new URL('server.js', import.meta.url), [
          JSON.stringify({ variant: name, ...settings }),
        ])
        children.push(server)
        const port = await reply(server)
        if (name !== 'no auth') await showToRefuse(`http://127.0.0.1:${port}/`)
        return [name, () => takeTurn(server, loader, { port, count, load })]
      })
      const entrants = Object.fromEntries(await Promise.all(started))
      if (pinned) for (const child of children) pin(child, child === loader ? 0 : 1)
      const samples = await interleave(entrants, { rounds: rounds * turns, warmUp: warmUp * turns })
      for (const name in results) {
        while (samples[name].length > 0) results[name].push(addUp(samples[name].splice(0, turns)))
      }
    } finally {
      for (const child of children) child.kill()
    }
  }
  return results
}

async function takeTurn(server, loader, job) {
  const before = await reply(server, 'cpu')
  const result = await reply(loader, job)
  return { ...result, cpu: ((await reply(server, 'cpu')) - before) / job.count }
}

function addUp(turns) {
  const mean = (valueOfTurn) => turns.reduce((sum, turn) => sum + valueOfTurn(turn), 0) / turns.length
  return { rate: 1 / mean(({ rate }) => 1 / rate), cpu: mean(({ cpu }) => cpu), p99: mean(({ p99 }) => p99) }
}
