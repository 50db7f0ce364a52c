// @module-tag slow
import { describe, expect, it, onTestFinished } from 'vitest';
import { failure, track } from '../support/async.js';
import { until } from '../support/redis.js';
import {
  countsOf,
  describeOn,
  expectAfterSync,
  fedCache,
  poolOn,
  quietFeed,
  reviewOptions,
  scalar,
  session,
  warmReviews,
} from './databases.js';

const WRITES = `INSERT INTO reviews (id) VALUES (7), (8); UPDATE reviews SET id = 9 WHERE id = 8;
  DELETE FROM reviews WHERE id IN (6, 7)`;
const AFTER_WRITES = '1,2,3,4,5,9';
const IDS = "SELECT string_agg(id::text, ',' ORDER BY id) FROM reviews";
/** A write that waits for a lock fails, and so does its test. */
const IMPATIENT = "SET lock_timeout = '1ms'";

describeOn(['PGlite', 'PostgreSQL'], 'a write', (database) => {
  describe.each([
    ['statement', 'SELECT'],
    ['row', 'CREATE TABLE more () INHERITS (reviews)'],
  ])('under a %s trigger succeeds after', (_, setUp) => {
    it.each([
      ['a column is dropped', 'ALTER TABLE reviews DROP shop_id', /no column/],
      ['a column is renamed', 'ALTER TABLE reviews RENAME shop_id TO store', /no column/],
      ['a column that is not logged is renamed', 'ALTER TABLE reviews RENAME slug TO handle'],
      ['a column is retyped', "ALTER TABLE reviews DROP slug, ADD slug point DEFAULT '1,1'"],
      ['the log is dropped', 'DROP TABLE keyloader.feed_log', /log is missing/],
      ['the log is renamed', 'ALTER TABLE keyloader.feed_log RENAME TO old', /log is missing/],
      ['its state is dropped', 'DROP TABLE keyloader.feed_state', /log is missing/],
      ['its schema is dropped', 'DROP SCHEMA keyloader CASCADE', /are missing/],
      ['its schema is renamed', 'ALTER SCHEMA keyloader RENAME TO old', /are missing/],
    ])('%s', async (_, sql, problem) => {
      await database.run(setUp);
      const load = async (ids) =>
        (await database.db.query('SELECT id FROM reviews WHERE id = ANY($1)', [ids])).rows;
      const { feed, reviews, errors } = await warmReviews(database.db, { load });
      await reviews.get('id', 6);
      await database.run(sql);
      await feed.sync();
      await reviews.get('id', 6);
      await database.run(WRITES);
      await feed.sync();
      expect([await scalar(database.db, IDS), await reviews.get('id', 6)]).toEqual([
        AFTER_WRITES,
        null,
      ]);
      expect(errors.map(({ message }) => message)).toEqual(
        problem ? [expect.stringMatching(problem)] : [],
      );
    });
  });

  it('succeeds with a key too large to log, which drops everything', async () => {
    await database.run('ALTER TABLE reviews DROP CONSTRAINT reviews_slug_key');
    const keys = { id: true, shopId: { unique: false }, slug: { unique: false } };
    const fed = await warmReviews(database.db, { keys });
    await database.run("UPDATE reviews SET slug = repeat('a', 300000) WHERE id = 1");
    await expectAfterSync(fed, [], [3, 2, 1, 0]);
  });

  if (database.kind === 'PGlite') return;
  describe('beside other sessions', () => {
    const isWaiting = () =>
      scalar(database.db, 'SELECT count(*) > 0 FROM pg_locks WHERE NOT granted');

    it.each([
      ['a prune', "SELECT keyloader.feed_prune('0')"],
      [
        'a poller',
        `SELECT keyloader.feed_poll('', NULL, '[{"name": "reviews", "version": null}]')`,
      ],
      ['a vacuum', 'LOCK keyloader.feed_log IN SHARE UPDATE EXCLUSIVE MODE'],
    ])('does not wait for %s that has stopped halfway, and nor does a poll', async (_, sql) => {
      const fed = await warmReviews(database.db);
      await database.run('DELETE FROM reviews WHERE id = 6');
      await expectAfterSync(fed, [1, 2, 4], [3, 2, 0, 0]);
      await session(database.url, `BEGIN; ${sql}`);
      await session(database.url, `${IMPATIENT}; DELETE FROM reviews WHERE id = 1`);
      await expectAfterSync(fed, [2, 3, 4], [2, 2, 0, 0]);
    });

    it('succeeds if the log is dropped while it runs', async () => {
      await warmReviews(database.db);
      const dropper = await session(database.url, 'BEGIN; DROP TABLE keyloader.feed_log');
      const written = database.run(WRITES);
      await until(isWaiting);
      await dropper.query('COMMIT');
      await written;
      expect(await scalar(database.db, IDS)).toBe(AFTER_WRITES);
    });

    it('is not missed by a poll that waits for a TRUNCATE of the log', async () => {
      const fed = await warmReviews(database.db);
      await database.run('DELETE FROM reviews WHERE id = 6');
      const emptier = await session(database.url, 'BEGIN; TRUNCATE keyloader.feed_log');
      const synced = fed.feed.sync();
      await until(isWaiting);
      await emptier.query('COMMIT');
      await synced;
      expect(await countsOf(fed.reviews)).toEqual([3, 2, 0, 0]);
    });

    it.each(['install', 'uninstall'])(
      'goes ahead of an %s that waits for a long transaction',
      async (method) => {
        const feed = quietFeed(database.db);
        fedCache({ ...reviewOptions(database.db), feed: feed.table('reviews') });
        if (method === 'uninstall') await feed.install();
        const slow = await session(database.url, 'BEGIN; DELETE FROM reviews WHERE id = 1');
        const running = feed[method]();
        const seen = track(running);
        for (const id of [2, 3]) {
          await until(isWaiting);
          await database.run(`DELETE FROM reviews WHERE id = ${id}`);
        }
        expect(seen.state).toBe('pending');
        await slow.query('COMMIT');
        await running;
        const triggers = "SELECT count(*)::int FROM pg_trigger WHERE tgname ~ '^keyloader'";
        expect(await scalar(database.db, triggers)).toBe(method === 'install' ? 3 : 0);
      },
    );

    it('waits for no trigger that an install could not finish, since that locks all tables first', async () => {
      // A sequence counts even what is rolled back.
      await database.run(`CREATE SEQUENCE made;
        CREATE FUNCTION count_it() RETURNS event_trigger LANGUAGE plpgsql AS $$ BEGIN PERFORM nextval('public.made'); END $$;
        CREATE EVENT TRIGGER counting ON ddl_command_end WHEN TAG IN ('CREATE TRIGGER') EXECUTE FUNCTION count_it()`);
      const feed = quietFeed(database.db);
      for (const name of ['shops', 'reviews'])
        fedCache({ name, keys: { id: true }, feed: feed.table(name) });
      const slow = await session(database.url, 'BEGIN; DELETE FROM reviews WHERE id = 1');
      const installed = feed.install();
      await until(isWaiting);
      expect(await scalar(database.db, 'SELECT is_called FROM made')).toBe(false);
      await slow.query('COMMIT');
      await installed;
      expect(await scalar(database.db, 'SELECT last_value::int FROM made')).toBe(6);
    });
  });
});

describeOn(['PostgreSQL'], 'with no superuser', (database) => {
  /** An owner of the tables who may create schemas, a reader of them and of the log, and a writer. */
  async function roles(setUp = '') {
    const { url, run } = database;
    const names = ['owner', 'reader', 'writer'];
    await run(`${names.map((name) => `CREATE ROLE ${name} LOGIN PASSWORD '${database.server.password}';`).join('')}
      ALTER TABLE reviews OWNER TO owner; GRANT CREATE ON DATABASE postgres TO owner;
      GRANT USAGE ON SCHEMA public TO PUBLIC; GRANT CREATE ON SCHEMA public TO owner;
      SET LOCAL ROLE owner; ${setUp};
      GRANT SELECT ON reviews TO reader; GRANT ALL ON reviews TO writer`);
    onTestFinished(() => run(`DROP OWNED BY ${names} CASCADE; DROP ROLE ${names}`));
    const urlOf = (name) => url.replace('//postgres', `//${name}`);
    const [owner, reader, writer] = names.map((name) => poolOn(urlOf(name)));

    const installer = quietFeed(owner);
    fedCache({ ...reviewOptions(owner), feed: installer.table('reviews') });
    await installer.install();
    const feed = quietFeed(reader);
    const { cache, errors } = fedCache({ ...reviewOptions(reader), feed: feed.table('reviews') });
    await owner.query(
      'GRANT USAGE ON SCHEMA keyloader TO reader; GRANT SELECT ON ALL TABLES IN SCHEMA keyloader TO reader',
    );
    await feed.ready();
    await countsOf(cache);
    return { owner, reader, writer, urlOf, installer, fed: { feed, reviews: cache, errors } };
  }

  it.each([
    ['a table', ''],
    [
      'a partitioned table',
      `ALTER TABLE reviews RENAME TO part; CREATE TABLE reviews (LIKE part) PARTITION BY RANGE (id);
       ALTER TABLE reviews ATTACH PARTITION part DEFAULT`,
    ],
  ])(
    'the owner of %s installs, a reader polls and prunes, and a third role writes',
    async (_, setUp) => {
      const { reader, writer, installer, fed } = await roles(setUp);
      await writer.query('DELETE FROM reviews WHERE id = 6');
      await expectAfterSync(fed, [1, 2, 4], [3, 2, 0, 0]);
      expect([await scalar(reader, "SELECT keyloader.feed_prune('0')"), fed.errors]).toEqual([
        1,
        [],
      ]);
      expect(await failure(writer.query('TABLE keyloader.feed_log'))).toMatchObject({
        code: '42501',
      });
      await installer.uninstall();
      expect(await scalar(reader, "SELECT to_regnamespace('keyloader')")).toBe(null);
    },
  );

  it("a writer's search_path puts none of its own functions in the trigger's way", async () => {
    const { urlOf, fed } = await roles();
    await database.run(
      `CREATE FUNCTION pg_current_xact_id() RETURNS xid8 LANGUAGE sql AS $$ SELECT '1'::xid8 $$`,
    );
    await session(
      urlOf('writer'),
      'SET search_path = public, pg_catalog; DELETE FROM reviews WHERE id = 6',
    );
    await expectAfterSync(fed, [1, 2, 4], [3, 2, 0, 0]);
  });

  it.each([
    [
      'REVOKE INSERT ON keyloader.feed_log FROM owner',
      'GRANT INSERT ON keyloader.feed_log TO owner',
      /may not write/,
    ],
    [
      'REVOKE ALL ON keyloader.feed_log FROM owner',
      'GRANT ALL ON keyloader.feed_log TO owner',
      /may not write/,
    ],
    [
      'REVOKE USAGE ON SCHEMA keyloader FROM owner',
      'GRANT USAGE ON SCHEMA keyloader TO owner',
      /may not write/,
    ],
    [
      'REVOKE SELECT ON keyloader.feed_log FROM reader',
      'GRANT SELECT ON keyloader.feed_log TO reader',
      /Grant its role/,
    ],
    [
      'ALTER TABLE keyloader.feed_log ENABLE ROW LEVEL SECURITY',
      'ALTER TABLE keyloader.feed_log DISABLE ROW LEVEL SECURITY',
      /Grant its role/,
    ],
  ])('writes go on after %s, which is one outage', async (revoke, grant, problem) => {
    const { writer, fed } = await roles();
    await database.run(revoke);
    for (const id of [1, 2]) {
      await writer.query(`DELETE FROM reviews WHERE id = ${id}`);
      await fed.feed.sync();
      expect(await countsOf(fed.reviews)).toEqual([3 - id, 2, 1, 0]);
    }
    await database.run(grant);
    await expectAfterSync(fed, [], [1, 2, 1, 0]);
    await writer.query('DELETE FROM reviews WHERE id = 3');
    await expectAfterSync(fed, [2, 3, 4], [0, 2, 1, 0]);
    expect(fed.errors).toMatchObject([{ message: expect.stringMatching(problem) }]);
  });

  it('a write that could not be logged is not missed if it commits after the rights are back', async () => {
    const { urlOf, fed } = await roles();
    await database.run('REVOKE INSERT ON keyloader.feed_log FROM owner');
    const slow = await session(urlOf('writer'), 'BEGIN; DELETE FROM reviews WHERE id = 6');
    await database.run('GRANT INSERT ON keyloader.feed_log TO owner');
    await expectAfterSync(fed, [], [3, 2, 1, 0]);
    await slow.query('COMMIT');
    await expectAfterSync(fed, [], [3, 2, 0, 0]);
    await expectAfterSync(fed, [1, 2, 3, 4], [3, 2, 0, 0]);
  });

  it('a reader that may not prune says so once, and goes on following', async () => {
    const { reader, writer } = await roles();
    await database.run('REVOKE EXECUTE ON FUNCTION keyloader.feed_prune FROM PUBLIC');
    const feed = quietFeed(reader, { retention: '10ms' });
    const { cache, errors } = fedCache({ ...reviewOptions(reader), feed: feed.table('reviews') });
    await until(() => feed.sync().then(() => errors.length > 0));
    await countsOf(cache);
    await writer.query('DELETE FROM reviews WHERE id = 6');
    await expectAfterSync({ feed, reviews: cache }, [1, 2, 4], [3, 2, 0, 0]);
    expect(errors).toMatchObject([{ message: expect.stringMatching(/cannot be pruned/) }]);
  });
});
