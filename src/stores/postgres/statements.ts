// Each statement serves a batch of steps. `$1` is a JSON object that maps each key to a list of its step's
// values, and the statement returns the keys for which the step took effect.
import { EVENTS, FAILED, MARKS, type Statement } from '../sql/tables.js'

/**
 * Every process locks its rows in the same order, so no two batches can deadlock. A row that someone else keeps
 * locked fails the batch quickly, and the other steps are then sent without it.
 */
const LOCK_TIMEOUT = "'50ms'"
const SETS_LOCK_TIMEOUT = `(SELECT set_config('lock_timeout', ${LOCK_TIMEOUT}, true)) IS NOT NULL`
const STEPS = `
  FROM jsonb_each($1::jsonb) AS step WHERE ${SETS_LOCK_TIMEOUT}
  ORDER BY step.key COLLATE "C"`

const KEYS = 'ARRAY(SELECT jsonb_object_keys($1::jsonb))'

/** The values are the owner, the milliseconds, and the owner to record: the same, or null for a completion. */
export const CLAIM_OR_COMPLETE: Statement = ({ prefix, now }) => `
  INSERT INTO ${prefix}${EVENTS} AS had (key, owner, expires_at)
  SELECT step.key, step.value ->> 2, ${now} + (step.value ->> 1)::bigint ${STEPS}
  ON CONFLICT (key) DO UPDATE SET owner = excluded.owner, expires_at =
    CASE WHEN had.owner IS NULL AND had.expires_at > ${now} THEN had.expires_at ELSE excluded.expires_at END
  WHERE had.owner = $1::jsonb -> had.key ->> 0 OR had.expires_at <= ${now}
    OR (had.owner IS NULL AND excluded.owner IS NULL)
  RETURNING key`

/** The same, and it removes the failure record of each step that has a receiver's name as its fourth value. */
export const CLAIM_OR_COMPLETE_FAILED: Statement = (dialect) => `
  WITH removed AS (
    DELETE FROM ${dialect.prefix}${FAILED} WHERE key = ANY (${KEYS}) AND receiver = $1::jsonb -> key ->> 3
  ) ${CLAIM_OR_COMPLETE(dialect)}`

// The usual case of one step alone, which is much quicker to plan. They take the key, the owner and the time.
// If these return no row, the statements above decide.
export const SET_LOCK_TIMEOUT: string = `SET LOCAL lock_timeout = ${LOCK_TIMEOUT};`

export const CLAIM_NEW: Statement = ({ prefix, now }) => `
  INSERT INTO ${prefix}${EVENTS} (key, owner, expires_at) VALUES ($1, $2, ${now} + $3)
  ON CONFLICT DO NOTHING RETURNING 1`

export const COMPLETE_OWN: Statement = ({ prefix, now }) => `
  INSERT INTO ${prefix}${EVENTS} AS had (key, owner, expires_at) VALUES ($1, NULL, ${now} + $3)
  ON CONFLICT (key) DO UPDATE SET owner = NULL, expires_at = excluded.expires_at WHERE had.owner = $2 RETURNING 1`

const lockOwned = (prefix: string): string => `ARRAY(
  SELECT key FROM ${prefix}${EVENTS}
  WHERE key = ANY (${KEYS}) AND owner = $1::jsonb -> key ->> 0 AND ${SETS_LOCK_TIMEOUT}
  ORDER BY key COLLATE "C" FOR UPDATE)`

/** The values are the owner and the milliseconds. */
export const RENEW: Statement = ({ prefix, now }) => `
  UPDATE ${prefix}${EVENTS} SET expires_at = ${now} + ($1::jsonb -> key ->> 1)::bigint
  WHERE key = ANY (${lockOwned(prefix)}) AND expires_at > ${now}
  RETURNING key`

/** The value is the owner. */
export const RELEASE: Statement = ({ prefix }) =>
  `DELETE FROM ${prefix}${EVENTS} WHERE key = ANY (${lockOwned(prefix)}) RETURNING key`

export const FIND_DONE: Statement = ({ prefix, now }) =>
  `SELECT key FROM ${prefix}${EVENTS} WHERE key = ANY (${KEYS}) AND owner IS NULL AND expires_at > ${now}`

/** The values are the number, the milliseconds, and the number for a new mark, whose `writes` is 1. */
export const MARK: Statement = ({ prefix, now }) => `
  INSERT INTO ${prefix}${MARKS} AS had (key, value, writes, expires_at)
  SELECT step.key, (step.value ->> 2)::bigint, 1, ${now} + (step.value ->> 1)::bigint ${STEPS}
  ON CONFLICT (key) DO UPDATE SET
    value = CASE WHEN had.expires_at > ${now}
      THEN greatest(had.value, ($1::jsonb -> had.key ->> 0)::bigint) ELSE excluded.value END,
    writes = CASE WHEN had.expires_at > ${now} THEN had.writes + 1 ELSE 1 END,
    expires_at = greatest(had.expires_at, excluded.expires_at)
  RETURNING key, writes`

export const READ_MARKS: Statement = ({ prefix, now }) =>
  `SELECT key, value FROM ${prefix}${MARKS} WHERE key = ANY (${KEYS}) AND expires_at > ${now}`
