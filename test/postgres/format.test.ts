import { createHash } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, it } from 'vitest';
import { failure } from '../support/async.js';
import {
  countsOf,
  describeOn,
  expectAfterSync,
  fedCache,
  fedReviews,
  quietFeed,
  reviewOptions,
  scalar,
} from './databases.js';

/** What `sql()` gave for the reviews when the format was set. Databases have it, so it never changes. */
const FORMAT_1 = readFileSync(join(import.meta.dirname, 'format-1.sql'), 'utf8');
const LOGGED_BY_FORMAT_1 = { id: true, slug: { unique: false }, shopId: { unique: false } };

describeOn(['PGlite', 'PostgreSQL'], 'the format', (database) => {
  const rowsOf = async (text, values?) => (await database.db.query(text, values)).rows;
  const triggers = () =>
    rowsOf(`SELECT tgname, xmin::text FROM pg_trigger WHERE tgname ~ '^keyloader' ORDER BY 1`);

  function follower(options = {}) {
    const feed = quietFeed(database.db);
    const made = { ...reviewOptions(database.db), feed: feed.table('reviews'), ...options };
    const { cache, errors } = fedCache(made);
    return { feed, reviews: cache, errors };
  }

  describe('1, as it was stored,', () => {
    it('is not followed until it is migrated', async () => {
      await database.run(FORMAT_1);
      const { feed, reviews } = follower();
      expect(await failure(feed.ready())).toMatchObject({
        code: 'FEED',
        message: expect.stringMatching(/older release\. Run feed\.install\(\)/),
      });
      await countsOf(reviews);
      await database.elsewhere('DELETE FROM reviews WHERE id = 6');
      expect(await countsOf(reviews)).toEqual([3, 2, 0, 0]);
    });

    it.each([
      ['statement', 'SELECT'],
      ['row', 'CREATE TABLE more () INHERITS (reviews)'],
    ])('is migrated with its entries and its %s triggers', async (_, setUp) => {
      await database.run(`${setUp}; ${FORMAT_1} UPDATE reviews SET stars = 4 WHERE id = 6`);
      const stored = [await triggers(), await rowsOf('TABLE keyloader.feed_log')];
      const fed = follower();
      await fed.feed.install();
      expect([await triggers(), await rowsOf('TABLE keyloader.feed_log')]).toEqual(stored);
      expect(stored[1]).toHaveLength(1);
      await fed.feed.ready();
      await countsOf(fed.reviews);
      for (const [sql, left, counts] of [
        ['INSERT INTO reviews VALUES (7, 4)', [1, 2, 3], [3, 2, 1, 1]],
        ['UPDATE reviews SET shop_id = 2 WHERE id = 1', [3, 4], [2, 3, 1, 1]],
        ['DELETE FROM reviews WHERE id = 6', [1, 2, 4], [2, 3, 0, 1]],
        ['INSERT INTO reviews SELECT generate_series(10, 1010), 4', [], [2, 3, 0, 1002]],
        ['TRUNCATE reviews', [], [0, 0, 0, 0]],
      ]) {
        await database.run(sql);
        await expectAfterSync(fed, left, counts);
      }
      expect(fed.errors).toEqual([]);
    });

    it('is removed without being migrated', async () => {
      await database.run(FORMAT_1);
      await follower().feed.uninstall();
      const schema = await scalar(database.db, "SELECT to_regnamespace('keyloader')");
      expect([await triggers(), schema]).toEqual([[], null]);
    });
  });

  // Through no code of today's feed, since an earlier release must be able to follow a later one's.
  describe.each([
    ['1', () => database.run(FORMAT_1)],
    ['2', () => follower({ keys: LOGGED_BY_FORMAT_1 }).feed.install()],
  ])('%s has what a reader of format 1 needs in', (_, install) => {
    async function poll({ epoch = '', snapshot = '' }, version) {
      const text = `SELECT keyloader.feed_poll($1::text, nullif($2::text, '')::pg_snapshot, $3::text::jsonb) AS reply`;
      const tables = JSON.stringify([{ schema: null, name: 'reviews', version }]);
      return JSON.parse((await rowsOf(text, [epoch, snapshot, tables]))[0].reply);
    }

    it('its triggers, which the stored installation then finds complete', async () => {
      await install();
      const hash = createHash('sha256').update('keyloader.public.reviews').digest('hex');
      const found = await triggers();
      expect(found.map(({ tgname }) => tgname)).toEqual(
        ['delete', 'insert', 'update'].map((event) => `keyloader_${hash.slice(0, 16)}_${event}`),
      );
      await database.run(FORMAT_1);
      expect(await triggers()).toEqual(found);
    });

    it('its log, its polls and its pruning', async () => {
      await install();
      expect(await poll({}, null)).not.toHaveProperty('epoch');
      expect(await scalar(database.db, 'SELECT keyloader.feed_prune()')).toBe(0);
      const first = await poll({}, null);
      expect(first).toMatchObject({ format: 1, wrote: false });
      const [{ version, catalog, entries }] = first.tables;
      expect([catalog.problem, entries]).toEqual([null, undefined]);
      expect(catalog.columns).toMatchObject([
        { name: 'id', type: 'integer', isLogged: true },
        { name: 'shop_id', type: 'integer', isLogged: true },
        { name: 'slug', type: 'text', isLogged: true },
        { name: 'stars', type: 'integer', isLogged: false },
      ]);

      await database.run('UPDATE reviews SET shop_id = 4 WHERE id = 6');
      const [logged] = await rowsOf('SELECT source, old, new FROM keyloader.feed_log');
      expect([logged.source, JSON.parse(logged.old), JSON.parse(logged.new)]).toEqual([
        'public.reviews',
        [{ id: 6, slug: 'Six', shop_id: 3 }],
        [{ id: 6, slug: 'Six', shop_id: 4 }],
      ]);
      const second = await poll(first, version);
      expect([second.epoch, second.tables]).toEqual([
        first.epoch,
        [{ version, entries: [[logged.old, logged.new]] }],
      ]);

      expect(await scalar(database.db, "SELECT keyloader.feed_prune('0')")).toBe(1);
      expect((await poll(first, version)).tables).toEqual([{ version }]);
    });
  });

  it('is refused if it is a later one that this release cannot follow', async () => {
    const fed = await fedReviews(database.db);
    await countsOf(fed.reviews);
    await database.run(`DELETE FROM reviews WHERE id = 1;
      CREATE OR REPLACE FUNCTION keyloader.feed_format() RETURNS integer LANGUAGE sql AS 'SELECT 3'`);
    for (const method of ['ready', 'install']) {
      expect(await failure(fed.feed[method]())).toMatchObject({
        code: 'FEED',
        message: expect.stringMatching(/is of format 3.*Upgrade keyloader/),
      });
    }
    await expectAfterSync(fed, [], [2, 2, 1, 0]);
  });

  it.each([2, 3])('keeps its functions if they are of format %i', async (format) => {
    const { feed } = await fedReviews(database.db);
    await database.run(`COMMENT ON FUNCTION keyloader.feed_poll IS 'Format ${format}'`);
    const functions = () =>
      rowsOf(`SELECT proname, xmin::text FROM pg_proc WHERE proname ~ '^feed_' ORDER BY 1`);
    const before = await functions();
    await feed.install();
    expect(await functions()).toEqual(before);
  });
});
