// The Redis clients differ in how they take a script, and some cannot be used at all.
import { ConfigError } from '../../errors.js'
import { hasMethods } from '../../support/options.js'

/** A client or cluster from `ioredis` or `redis`, or a client from `@upstash/redis`. */
export interface RedisClient {
  eval(...args: never[]): Promise<unknown>
  get(key: never): Promise<unknown>
}

export interface Commands {
  /** All of a script's keys must be in one slot of a cluster. */
  script(source: string, keys: string[], values: string[]): Promise<unknown>
  get(key: string): Promise<string | undefined>
  /**
   * Sets a key that is absent, and gives `OK` if it was. Only ioredis has this, since it passes the words on as
   * they are. The others take `NX` as an option, and one that ignored it would overwrite a finished event.
   */
  setIfAbsent?(key: string, value: string, milliseconds: number): Promise<unknown>
}

interface AnyClient {
  eval(...args: unknown[]): Promise<unknown>
  get(key: string): Promise<unknown>
  set(...args: unknown[]): Promise<unknown>
  sendCommand(...args: unknown[]): Promise<unknown>
  readonly options?: { readonly legacyMode?: boolean }
  readonly v4: AnyClient
}

/** `v1` is the version of the stored format. */
export const PREFIX = 'sallyport:v1:'

const EXPECTED = 'redisStore: expected a client from ioredis, redis or @upstash/redis'

export function commandsOf(given: RedisClient): Commands {
  if (!hasMethods(given, ['eval', 'get'])) throw new ConfigError(EXPECTED)
  const client = given as AnyClient
  const has = (method: string): boolean => hasMethods(client, [method])

  if (has('defineCommand')) {
    const commands = withGet(client, (source, keys, values) =>
      client.eval(source, keys.length, ...keys, ...values),
    )
    if (has('set')) commands.setIfAbsent = (key, value, ms) => client.set(key, value, 'PX', ms, 'NX')
    return commands
  }
  if (has('createScript')) return upstash(client)
  if (has('send_command') || client.constructor?.name === 'RedisLegacyClient') {
    throw new ConfigError(
      `${EXPECTED}. This one takes callbacks: use redis 4 or later, and pass the client itself, not client.legacy()`,
    )
  }
  // The cluster of redis 4 sends EVAL to any node, unless it is told which key to go by.
  if (has('getSlotMaster') && !has('withTypeMapping')) {
    return withGet(client, (source, keys, values) =>
      client.sendCommand(keys[0], false, ['EVAL', source, String(keys.length), ...keys, ...values]),
    )
  }
  const modern = client.options?.legacyMode ? client.v4 : client
  return withGet(modern, (source, keys, values) => modern.eval(source, { keys, arguments: values }))
}

function withGet(client: AnyClient, script: Commands['script']): Commands {
  return {
    script,
    async get(key) {
      const value = await client.get(key)
      return value === null ? undefined : String(value)
    },
  }
}

function upstash(client: AnyClient): Commands {
  async function script(source: string, keys: string[], values: string[]): Promise<unknown> {
    try {
      return await client.eval(source, keys, values)
    } catch (error) {
      // The client's message quotes the whole command, which may hold the body of an event.
      if (!(error instanceof Error) || !error.message.includes(', command was')) throw error
      throw new Error(error.message.split(', command was')[0])
    }
  }

  return {
    script,
    // The client answers a request that its `signal` aborted with null. From GET, that would mean "not revoked".
    async get(key) {
      const reply = await script("return 'value ' .. (redis.call('GET', KEYS[1]) or '')", [key], [])
      if (typeof reply !== 'string' || !reply.startsWith('value ')) throw unexpectedReply()
      return reply.slice('value '.length) || undefined
    },
  }
}

export function unexpectedReply(): Error {
  return new Error('The Redis client gave a reply that did not come from our script')
}

/** For scripts that return 1 or 0. */
export function isYes(reply: unknown): boolean {
  const text = String(reply)
  if (text !== '1' && text !== '0') throw unexpectedReply()
  return text === '1'
}
