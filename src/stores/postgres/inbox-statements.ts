// An inbox sends each event's statements in two round trips: one before the handler, and one after it.
// Neither scans the events table, so under SERIALIZABLE they make no other event's transaction fail.
import { REMOVE_FAILED } from '../sql/failed-events.js'
import { type Dialect, EVENTS, FAILED, type Row } from '../sql/tables.js'
import type { Connection } from './connection.js'
import { literal, withLiterals } from './literal.js'
import { asText } from './query.js'

export const CAN_CHECK_CONNECTION = `
  SELECT 1 WHERE current_setting('server_version_num')::int >= 140000 AND version() LIKE '%linux%'`

export function hasFailedTableSql({ prefix }: Dialect): string {
  return `SELECT 1 WHERE to_regclass(${literal(prefix + FAILED)}) IS NOT NULL`
}

/**
 * Returns a row if it claimed the event. The advisory lock takes the event without waiting, where the row's own
 * lock would make a copy wait for the handler. The two settings are the lease: the server ends the transaction
 * of a worker that goes silent between queries, or that has gone in the middle of one.
 */
export function beginSql(
  connection: Connection,
  { prefix, now }: Dialect,
  key: string,
  leaseMs: number,
  { checksConnection = false, replacesExpired = false },
): string {
  const table = prefix + EVENTS
  // The usual event has no row yet, and leaving a row alone is quicker to plan.
  const onConflict = replacesExpired
    ? `UPDATE SET owner = excluded.owner, expires_at = excluded.expires_at WHERE had.expires_at <= ${now}`
    : 'NOTHING'
  const claim = `
    INSERT INTO ${table} AS had (key, owner, expires_at) SELECT $1::text, $2::text, ${now} + $3
    WHERE pg_try_advisory_xact_lock(hashtextextended($1, ${literal(table)}::regclass::oid::bigint))
    ON CONFLICT (key) DO ${onConflict}
    RETURNING txid_current()::text AS xid, ctid::text AS row, current_setting('search_path') AS path`
  return `
    BEGIN;
    SET LOCAL idle_in_transaction_session_timeout = ${leaseMs};
    ${checksConnection ? 'SET LOCAL client_connection_check_interval = 1000;' : ''}
    ${asText(connection, claim, [key, crypto.randomUUID(), leaseMs])}`
}

/** Ends a transaction that could not claim its event, and returns the state of the event's row if it has one. */
export function giveUpSql({ prefix, now }: Dialect, key: string): string {
  return `
    ROLLBACK;
    SELECT CASE WHEN expires_at <= ${now} THEN 'expired' WHEN owner IS NULL THEN 'done' END AS state
    FROM ${prefix}${EVENTS} WHERE key = ${literal(key)}`
}

/** Plain SQL cannot raise an error, so the commit casts this text to a number, and the error quotes it. */
export const CLAIM_IS_GONE = 'sallyport: the claim is gone'

/**
 * Any transaction but the one that claimed the event fails before the COMMIT, and so does one in which the
 * handler has swallowed an error. The row is found by its address, which needs no scan, and only updated,
 * because a role that the handler has set need not be able to insert.
 *
 * A `search_path` that the handler set is put back before the COMMIT, since afterwards PgBouncer may have given
 * the connection to someone else. The handler's path still holds for this transaction's deferred triggers.
 */
export function commitSql(
  connection: Connection,
  dialect: Dialect,
  key: string,
  claim: Row,
  retentionMs: number,
  receiver?: string,
): string {
  const complete = `
    WITH done AS (
      UPDATE ${dialect.prefix}${EVENTS} SET owner = NULL, expires_at = ${dialect.now} + $1
      WHERE ctid = $2 AND txid_current() = $3 RETURNING 1)
    SELECT coalesce((SELECT '0' FROM done), '${CLAIM_IS_GONE}')::int, set_config('enable_seqscan', NULL, true),
      CASE WHEN current_setting('search_path') <> $4 THEN set_config('search_path',
        current_setting('search_path') || left(set_config('search_path', $4, false), 0), true) END`
  // The planner would scan a tiny table, and keep that plan while the table grows. Under SERIALIZABLE, a scan
  // also makes other events' commits fail. The statement itself allows scans again, for deferred triggers.
  return `
    SET LOCAL enable_seqscan = off;
    ${asText(connection, complete, [retentionMs, String(claim.row), String(claim.xid), String(claim.path)])};
    ${receiver === undefined ? '' : `${withLiterals(REMOVE_FAILED(dialect), [receiver, key])};`}
    COMMIT`
}
