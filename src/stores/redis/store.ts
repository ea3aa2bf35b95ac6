import { onBackend } from '../backend.js'
import { type ClaimResult, milliseconds, type Store } from '../store.js'
import { commandsOf, isYes, PREFIX, type RedisClient } from './client.js'
import { redisFailedEvents } from './failed-events.js'

// An event's value is `held:<owner>` or `done`, and a mark's is its number. Each script touches one key, so
// that it runs on a cluster. ARGV is the owner or value, the milliseconds, and the value of a new mark.
const CLAIM = `
local state = redis.call('GET', KEYS[1])
if state == 'done' then return 'done' end
if state and state ~= ARGV[1] then return 'busy' end
redis.call('SET', KEYS[1], ARGV[1], 'PX', ARGV[2])
return 'claimed'`

const RENEW = `
if redis.call('GET', KEYS[1]) ~= ARGV[1] then return 0 end
return redis.call('PEXPIRE', KEYS[1], ARGV[2])`

const RELEASE = `
if redis.call('GET', KEYS[1]) ~= ARGV[1] then return 0 end
return redis.call('DEL', KEYS[1])`

const COMPLETE = `
local state = redis.call('GET', KEYS[1])
if state == 'done' then return 1 end
if state and state ~= ARGV[1] then return 0 end
redis.call('SET', KEYS[1], 'done', 'PX', ARGV[2])
return 1`

const MARK = `
local value = redis.call('GET', KEYS[1])
if not value then
  redis.call('SET', KEYS[1], ARGV[3], 'PX', ARGV[2])
  return 1
end
if tonumber(ARGV[1]) > tonumber(value) then redis.call('SET', KEYS[1], ARGV[1], 'KEEPTTL') end
if tonumber(ARGV[2]) > redis.call('PTTL', KEYS[1]) then redis.call('PEXPIRE', KEYS[1], ARGV[2]) end
return 0`

/**
 * A store in Redis 6 or later, for any number of machines. Set the server's `appendonly yes`,
 * `appendfsync always` and `maxmemory-policy noeviction`, or it may forget what it was told.
 *
 * @example
 * redisStore(new Redis(process.env.REDIS_URL))
 */
export function redisStore(client: RedisClient): Store {
  const redis = commandsOf(client)
  const failedEvents = redisFailedEvents(redis)
  const run = (
    source: string,
    key: string,
    value: string,
    seconds = 0,
    ...more: string[]
  ): Promise<unknown> => redis.script(source, [PREFIX + key], [value, String(milliseconds(seconds)), ...more])

  async function readMark(key: string): Promise<number | undefined> {
    const value = await redis.get(PREFIX + key)
    return value === undefined ? undefined : Number(value)
  }

  const store: Store = {
    failedEvents,
    async claim(key, owner, seconds) {
      // The usual event is new, and a plain command costs the server less than a script.
      const reply = await redis.setIfAbsent?.(PREFIX + key, `held:${owner}`, milliseconds(seconds))
      return reply === 'OK'
        ? 'claimed'
        : (String(await run(CLAIM, key, `held:${owner}`, seconds)) as ClaimResult)
    },
    renew: async (key, owner, seconds) => isYes(await run(RENEW, key, `held:${owner}`, seconds)),
    release: async (key, owner) => void isYes(await run(RELEASE, key, `held:${owner}`)),
    async complete(key, owner, seconds, _report, receiver) {
      const completing = run(COMPLETE, key, `held:${owner}`, seconds)
      if (receiver === undefined) return isYes(await completing)
      // The two scripts travel together, and the second writes nothing unless the event had failed.
      const [reply] = await Promise.all([completing, failedEvents.remove(receiver, key)])
      return isYes(reply)
    },
    mark: async (key, value, seconds, firstValue = value) =>
      isYes(await run(MARK, key, String(value), seconds, String(firstValue))),
    marks: (keys) => Promise.all(keys.map(readMark)),
  }
  return onBackend(store, client)
}
