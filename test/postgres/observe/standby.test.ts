import { expect, it, onTestFinished } from 'vitest';
import { hasPgBouncer, startPgBouncer } from '../../support/pgbouncer.js';
import { BY_ID, describeObserved, JOINED, observed, outsider, poolAt, rowsOf } from './support.js';

const SOON = { interval: 10, timeout: 20_000 };

/** A server that streams from `primary`, and ends with the test. */
async function standbyOf(primary) {
  const server = await primary.startStandby();
  onTestFinished(server.stop);
  const { run, end } = await outsider(server.url);
  onTestFinished(end);
  const value = async (sql) => Object.values((await run(sql))[0])[0];
  const standby = {
    server,
    run,
    pool: poolAt(server.url, { max: 1 }),
    async follow({ url }) {
      await run(`ALTER SYSTEM SET primary_conninfo = '${url}'`);
      await run('SELECT pg_reload_conf()');
    },
    async pause() {
      await run('SELECT pg_wal_replay_pause()');
      await expect.poll(() => value('SELECT pg_get_wal_replay_pause_state()'), SOON).toBe('paused');
    },
    resume: () => run('SELECT pg_wal_replay_resume()'),
  };
  await standby.follow(primary);
  return standby;
}

/** Its loads are stored, once the standby has caught up. */
async function expectStoredSoon(people, name) {
  await expect
    .poll(async () => [await people.name(), await people.hits()], SOON)
    .toEqual([name, true]);
  expect(await people.told()).toEqual([]);
}

/** Its readers get what the standby has, and all that shows it is a count. */
async function expectLag(people, name) {
  await people.feed.sync();
  const before = people.cache.stats().unstored;
  expect([await people.name(), await people.name(), await people.told()]).toEqual([name, name, []]);
  expect([people.cache.stats().unstored - before, people.cache.peek('id', 1)]).toEqual([
    2,
    undefined,
  ]);
}

describeObserved(
  'loads on a standby',
  (db) => {
    it.runIf(hasPgBouncer)('are not stored through a pooler, which may have several', async () => {
      const standby = await standbyOf(db.server);
      await expect.poll(() => standby.run(BY_ID, [[1]]).catch(() => []), SOON).toHaveLength(1);
      const pooler = await startPgBouncer(standby.server.url);
      onTestFinished(pooler.stop);
      const pool = poolAt(pooler.url, { max: 1 });
      const people = await observed(db, (ids) => rowsOf(pool, BY_ID, ids));
      await people.expectUnstored(/standby behind a pooler.*Connect to the standby directly/);
    });

    it('are stored only once it has replayed what the feed has seen of their tables', async () => {
      await db.run(`CREATE VIEW shown AS ${JOINED.replace(/WHERE.*/, '')}`);
      const standby = await standbyOf(db.server);
      const sql = BY_ID.replace('people', 'shown');
      const plain = (ids) => rowsOf(standby.pool, sql, ids);
      const inSnapshot = async (ids) => {
        await standby.pool.query('BEGIN ISOLATION LEVEL REPEATABLE READ');
        return plain(ids).finally(() => standby.pool.query('COMMIT'));
      };
      const cases = [
        [plain, {}, (name) => `UPDATE teams SET name = '${name}'`],
        [inSnapshot, {}, (name) => `UPDATE teams SET name = '${name}'`],
        [
          plain,
          { trust: true },
          (name) =>
            `BEGIN; SET LOCAL synchronous_commit = off; UPDATE teams SET name = '${name}'; COMMIT`,
        ],
        [
          plain,
          {},
          (name) => `CREATE OR REPLACE VIEW shown AS SELECT id, '${name}' AS name FROM people`,
        ],
      ];
      let old = 'Red';
      for (const [at, [load, table, change]] of cases.entries()) {
        const people = await observed(db, load, { watch: ['teams', 'notes'], table });
        await expectStoredSoon(people, old);
        await standby.pause();
        // It need not have a table that the load does not read.
        await db.run("UPDATE notes SET name = 'x'");
        await people.feed.sync();
        await people.get('id', 2);
        expect(await people.hits('id', 2)).toBe(true);

        await db.run(change(`Name ${at}`));
        await expectLag(people, old);
        await standby.resume();
        old = `Name ${at}`;
        await expectStoredSoon(people, old);
      }
    });

    it('are not stored from a snapshot that it took before it caught up', async () => {
      const standby = await standbyOf(db.server);
      let meanwhile = async () => {};
      const people = await observed(db, async (ids) => {
        await standby.pool.query('BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT 1');
        await meanwhile();
        return rowsOf(standby.pool, BY_ID, ids).finally(() => standby.pool.query('COMMIT'));
      });
      await expectStoredSoon(people, 'Ada');
      await standby.pause();
      await db.run("UPDATE people SET name = 'Di'");
      await people.feed.sync();
      meanwhile = async () => {
        await standby.resume();
        await expect
          .poll(() => standby.run("SELECT FROM people WHERE name = 'Di'"), SOON)
          .toHaveLength(3);
      };
      expect([await people.name(), people.cache.peek('id', 1)]).toEqual(['Ada', undefined]);
      await expectStoredSoon(people, 'Di');

      // The primary's next place is now past a header, and it writes nothing there.
      await db.run("UPDATE people SET name = 'Di', boss_id = 0");
      await db.run('SELECT pg_switch_wal()');
      await people.feed.sync();
      await expect.poll(() => people.hits(), { interval: 10, timeout: 5000 }).toBe(true);
    });

    it('are not stored on a timeline that a failover has left behind', async () => {
      await db.run('CREATE VIEW shown AS TABLE people');
      const [heir, left] = [await standbyOf(db.server), await standbyOf(db.server)];
      const load = (ids) => rowsOf(left.pool, BY_ID.replace('people', 'shown'), ids);
      const people = await observed(db, load);
      await expectStoredSoon(people, 'Ada');
      const replayed = async ({ run }) =>
        (await run("SELECT pg_last_wal_replay_lsn() - '0/0' AS at"))[0].at;
      await left.pause();
      const forkedAfter = Number(await replayed(left));
      await expect
        .poll(async () => Number(await replayed(heir)), SOON)
        .toBeGreaterThanOrEqual(forkedAfter);
      const returning = await standbyOf(heir.server);
      await left.resume();
      await heir.run('SELECT pg_promote()');
      people.tap.pool = poolAt(heir.server.url);
      await heir.run("UPDATE people SET name = 'Heir'");
      await people.feed.sync();
      // The old primary goes on, and takes its standby past the new one's place.
      await db.run('SELECT pg_switch_wal()');
      await db.run("UPDATE people SET name = 'Lost'");
      await expect.poll(() => people.name(), SOON).toBe('Lost');
      await expectLag(people, 'Lost');

      left.pool = returning.pool;
      await expectStoredSoon(people, 'Heir');
    });
  },
  { tags: ['slow'], settings: ['wal_retrieve_retry_interval=50ms', 'wal_keep_size=128MB'] },
);
