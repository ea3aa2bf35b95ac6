import { ConfigError } from '../../errors.js'
import { hasMethods } from '../../support/options.js'
import { onBackend } from '../backend.js'
import { batched, type Step } from '../sql/batch.js'
import { sqlFailedEvents } from '../sql/failed-events.js'
import { purger } from '../sql/purge.js'
import { EVENTS, FAILED, MARKS, type Row, type RunSql, type Statement, type Table } from '../sql/tables.js'
import { milliseconds, type Store } from '../store.js'
import { PgDatabase, type PostgresOptions, retryTransient } from './database.js'
import { isError, type PgQueryable } from './pg.js'
import {
  CLAIM_NEW,
  CLAIM_OR_COMPLETE,
  CLAIM_OR_COMPLETE_FAILED,
  COMPLETE_OWN,
  FIND_DONE,
  MARK,
  READ_MARKS,
  RELEASE,
  RENEW,
  SET_LOCK_TIMEOUT,
} from './statements.js'

interface KeyStep<Values = unknown[]> extends Step {
  readonly key: string
  /** As the step's statement lists them. */
  readonly values: Values
  /** A quicker statement for when the step is alone in its batch. */
  readonly whenAlone?: Statement
}

/** Batches of this size run side by side, so that the server and this process need not take turns. */
const PARALLEL_STEPS = 32

/** An insert finds the row that it conflicts with by the index, so these may be prepared. */
const NEVER_SCAN = [CLAIM_OR_COMPLETE, MARK]

type MarkStep = KeyStep<[value: number, ttlMs: number, firstValue: number]>

/**
 * A store in PostgreSQL, for any number of machines. Give it a pool of its own: behind handlers' slow
 * queries, a lease would not be renewed in time.
 *
 * @example
 * postgresStore(new pg.Pool({ connectionString }))
 */
export function postgresStore(pool: PgQueryable, options: PostgresOptions = {}): Store {
  if (!hasMethods(pool, ['query'])) throw new ConfigError('postgresStore: expected a Pool from pg')
  return onBackend(storeOn(new PgDatabase('postgresStore', pool, options)), pool, options.schema)
}

export function storeOn(database: PgDatabase): Store {
  const run: RunSql = (table, statement, values) => database.run(table, statement, values)
  const purgeEvents = purger(run, EVENTS)
  const purgeMarks = purger(run, MARKS)

  /** Gives the row that the statement returned for each step, if any. */
  async function runSteps(
    table: Table,
    statement: Statement,
    steps: KeyStep[],
  ): Promise<(Row | undefined)[]> {
    const [first] = steps
    if (first?.whenAlone && steps.length === 1 && database.isPooled) {
      const [owner, ms] = first.values
      const options = { isUrgent: first.isUrgent === true, settings: SET_LOCK_TIMEOUT, mayPrepare: true }
      return database.run(table, first.whenAlone, [first.key, String(owner), String(ms)], options)
    }
    const members = steps.map(({ key, values }) => `${JSON.stringify(key)}:${JSON.stringify(values)}`)
    const isUrgent = steps.some((step) => step.isUrgent)
    const mayPrepare = NEVER_SCAN.includes(statement)
    const rows = await database.run(table, statement, [`{${members.join()}}`], { isUrgent, mayPrepare })
    const byKey = new Map(rows.map((row) => [row.key, row]))
    return steps.map(({ key }) => byKey.get(key))
  }

  const writeEvent = inBatches((steps) =>
    steps.some(({ values }) => values[3] !== undefined)
      ? runSteps(FAILED, CLAIM_OR_COMPLETE_FAILED, steps)
      : runSteps(EVENTS, CLAIM_OR_COMPLETE, steps),
  )
  const renew = inBatches((steps) => runSteps(EVENTS, RENEW, steps))
  const release = inBatches((steps) => runSteps(EVENTS, RELEASE, steps))
  const findDone = inBatches((steps) => runSteps(EVENTS, FIND_DONE, steps))

  // Marks and reads of one key share a batch, so that a flood of one token costs no more than one request.
  const mark = batched<MarkStep, boolean>({
    async run(steps) {
      const merged = mergeMarks(steps)
      const isNew = new Set(
        (await runSteps(MARKS, MARK, merged)).map((row) => Number(row?.writes) === 1 && row?.key),
      )
      return steps.map(({ key }) => isNew.delete(key))
    },
    isStepError,
  })
  const readMarks = batched<Step & { keys: readonly string[] }, (number | undefined)[]>({
    async run(reads) {
      const steps = reads.flatMap(({ keys }) => keys.map((key) => ({ key, values: [] })))
      const found = (await runSteps(MARKS, READ_MARKS, steps)).map((row) => row && Number(row.value))
      return reads.map(({ keys }) => found.splice(0, keys.length))
    },
    isStepError,
  })

  return {
    failedEvents: sqlFailedEvents(run),
    async claim(key, owner, leaseSeconds) {
      const values = [owner, milliseconds(leaseSeconds), owner]
      if (!(await writeEvent({ key, values, whenAlone: CLAIM_NEW }))) {
        if (await findDone({ key, values: [], isUrgent: true })) return 'done'
        if (!(await writeEvent({ key, values }))) return 'busy'
      }
      await purgeEvents()
      return 'claimed'
    },
    renew: (key, owner, leaseSeconds) =>
      renew({ key, values: [owner, milliseconds(leaseSeconds)], isUrgent: true }),
    async release(key, owner) {
      await release({ key, values: [owner], isUrgent: true })
    },
    async complete(key, owner, retentionSeconds, report, receiver) {
      const values = [owner, milliseconds(retentionSeconds), null]
      const step = { key, values, isUrgent: true }
      if (receiver === undefined)
        return (
          (await writeEvent({ key, values, isUrgent: true, whenAlone: COMPLETE_OWN })) || writeEvent(step)
        )
      try {
        return await writeEvent({ ...step, values: [...values, receiver] })
      } catch (error) {
        if (!isError('notAllowed', error)) throw error
        report?.({
          type: 'misconfigured',
          message: `keepFailed needs the table ${FAILED}, and rights on it`,
          error,
        })
        return writeEvent(step)
      }
    },
    async mark(key, value, ttlSeconds, firstValue = value) {
      const isNew = await retryTransient(() =>
        mark({ key, values: [value, milliseconds(ttlSeconds), firstValue] }),
      )
      await purgeMarks()
      return isNew
    },
    marks: async (keys) => (keys.length > 0 ? readMarks({ keys }) : []),
  }
}

/** Gives a function that runs one step, and says whether it took effect. */
function inBatches(
  run: (steps: KeyStep[]) => Promise<(Row | undefined)[]>,
): (step: KeyStep) => Promise<boolean> {
  const send = batched({ run, isStepError, parallelSteps: PARALLEL_STEPS, keyOf: ({ key }: KeyStep) => key })
  return async (step) => (await retryTransient(() => send(step))) !== undefined
}

/** Only completions need the table of failed events, so missing rights on it can be one step's error too. */
function isStepError(error: unknown): boolean {
  return isError('oneRow', error) || isError('notAllowed', error)
}

/** One step for each key, with the effect that its steps would have one after another. */
function mergeMarks(steps: MarkStep[]): MarkStep[] {
  const byKey = new Map<string, MarkStep>()
  for (const step of steps) {
    const earlier = byKey.get(step.key)?.values
    const [value, ttlMs] = step.values
    const values: MarkStep['values'] = earlier
      ? [Math.max(earlier[0], value), Math.max(earlier[1], ttlMs), Math.max(earlier[2], value)]
      : step.values
    byKey.set(step.key, { key: step.key, values })
  }
  return [...byKey.values()]
}
