// A PostgreSQL connection that is used often prepares its statements, and nothing else may change when it does.
import { postgresInbox, postgresStore } from 'sallyport/stores'
import { describe, expect, onTestFinished, test } from 'vitest'
import { delivery, startReceiver, touchEvent } from '../support/deliveries.js'
import { hasPgBouncer, startPgBouncer } from '../support/servers.js'
import { emptyDatabase, emptySchema, postgresUrl, useStore } from '../support/stores.js'
import { tally, times } from '../support/tokens.js'

const OFTEN = 30
const FACTORIES = { postgresStore, postgresInbox }
const PREPARED = 'SELECT name FROM pg_prepared_statements WHERE generic_plans + custom_plans > 0'

/** Sends new events one after another, and counts their statuses. */
async function sendNew(status, count = OFTEN) {
  const statuses = []
  for (let sent = 0; sent < count; sent++) statuses.push(await status(delivery()))
  return tally(statuses)
}

async function onOneConnection(driver, options, storeOptions) {
  const { pool } = await useStore(driver, await (storeOptions ? emptyDatabase() : emptySchema()), { max: 1 })
  const store = FACTORIES[driver](pool, storeOptions)
  return { pool, store, ...(await startReceiver({ store, ...options })) }
}

describe.skipIf(!postgresUrl).each(Object.keys(FACTORIES))('%s', (driver) => {
  test('prepared statements keep any schema name and any event id as text', async () => {
    const { pool, status, runs } = await onOneConnection(driver, {}, { schema: "it's $1; --\\" })
    expect(await sendNew(status)).toEqual({ 200: OFTEN })
    expect((await pool.query(PREPARED)).rowCount).toBe(2)

    const ids = ["'); DROP TABLE x; --", '$1', '\\', '\\u0027', 'é😀']
    for (const id of [...ids, ...ids]) expect(await status(delivery(touchEvent(id)))).toBe(200)
    expect(runs.slice(OFTEN).map(({ id }) => id)).toEqual(ids)
  })

  test('a SQL_ASCII database takes ids beyond ASCII, before and after they are prepared', async () => {
    const url = new URL(`ascii_${driver.toLowerCase()}`, postgresUrl)
    const { pool: admin } = await useStore(driver, postgresUrl)
    await admin.query(`CREATE DATABASE ${url.pathname.slice(1)} ENCODING 'SQL_ASCII' TEMPLATE template0`)
    const { store } = await useStore(driver, url.href, { max: 1, schema: 'ø' })
    const { status, runs } = await startReceiver({ store })
    const ids = Array.from({ length: OFTEN }, (_, at) => `é😀'${at}`)
    for (const id of [...ids, ...ids]) expect(await status(delivery(touchEvent(id)))).toBe(200)
    expect(runs.map(({ id }) => id)).toEqual(ids)
    for (const id of ids) expect([await store.mark(id, 1, 60), await store.marks([id])]).toEqual([true, [1]])
  })

  test('no delivery fails when the app discards them', async () => {
    const { pool, status, runs } = await onOneConnection(driver)
    for (let round = 0; round < 2; round++) {
      expect(await sendNew(status)).toEqual({ 200: OFTEN })
      await pool.query('DISCARD ALL')
    }
    expect(await sendNew(status)).toEqual({ 200: OFTEN })
    expect([runs.length, (await pool.query(PREPARED)).rowCount]).toEqual([3 * OFTEN, 0])
  })

  test('a table that is dropped under them is created again', async () => {
    const { pool, status } = await onOneConnection(driver)
    await sendNew(status)
    await pool.query('DROP TABLE sallyport_events_v1')
    expect(await sendNew(status)).toEqual({ 200: OFTEN })
    expect((await pool.query('SELECT FROM sallyport_events_v1 WHERE owner IS NULL')).rowCount).toBe(OFTEN)
  })

  test.skipIf(!hasPgBouncer)('nothing is prepared behind PgBouncer', async () => {
    const bouncer = await startPgBouncer(await emptyDatabase())
    onTestFinished(() => bouncer.remove())
    const { store, pool } = await useStore(driver, bouncer.url, { max: 3 })
    const { status } = await startReceiver({ store })
    expect(await sendNew(status, 2 * OFTEN)).toEqual({ 200: 2 * OFTEN })
    const onEachSession = 'SELECT count(*)::int AS count, pg_sleep(0.1) FROM pg_prepared_statements'
    const results = await times(3, () => pool.query(onEachSession))
    expect(results.map(({ rows }) => rows[0].count)).toEqual([0, 0, 0])
  })
})

describe.skipIf(!postgresUrl)('once statements are prepared', () => {
  test('batches of marks have one winner for each key', async () => {
    const { pool, store } = await onOneConnection('postgresStore')
    for (let round = 0; round < OFTEN; round++) {
      const keys = [`it's ${round}`, `"\\${round}`, `it's ${round}`]
      expect(await Promise.all(keys.map((key) => store.mark(key, 1, 60)))).toEqual([true, true, false])
      expect(await store.marks(keys)).toEqual([1, 1, 1])
    }
    expect((await pool.query(PREPARED)).rowCount).toBe(1)
  })

  test('an inbox handler that deallocates them costs one retry, and its writes still happen once', async () => {
    const work = ({ id, tx }) => tx.query(`DEALLOCATE ALL; INSERT INTO effects VALUES ('${id}')`)
    const { pool, status } = await onOneConnection('postgresInbox', { work })
    await pool.query('CREATE TABLE effects (id text)')
    expect(await sendNew(status, 2 * OFTEN)).toEqual({ 200: 2 * OFTEN - 1, 500: 1 })
    expect((await pool.query('SELECT FROM effects')).rowCount).toBe(2 * OFTEN - 1)
  })

  test("an inbox's commit scans no table, however small, and leaves deferred triggers free to", async () => {
    const SCANS = "pg_stat_get_xact_numscans('sallyport_events_v1'::regclass)"
    const work = ({ tx }) => tx.query(`INSERT INTO effects (scans) VALUES (${SCANS})`)
    const { pool, store, status } = await onOneConnection('postgresInbox', { work })
    await store.complete('only', 'owner', 60)
    await pool.query('VACUUM ANALYZE sallyport_events_v1')
    await pool.query(`
      CREATE TABLE effects (scans bigint);
      CREATE TABLE commits (scans int, may_scan text);
      CREATE FUNCTION note() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN
        INSERT INTO commits VALUES (${SCANS} - NEW.scans, current_setting('enable_seqscan'));
        RETURN NULL;
      END $$;
      CREATE CONSTRAINT TRIGGER noted AFTER INSERT ON effects INITIALLY DEFERRED FOR EACH ROW EXECUTE FUNCTION note()`)
    expect(await sendNew(status)).toEqual({ 200: OFTEN })
    expect((await pool.query('SELECT DISTINCT * FROM commits')).rows).toEqual([{ scans: 0, may_scan: 'on' }])
  })
})
