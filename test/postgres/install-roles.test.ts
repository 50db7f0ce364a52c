// @module-tag slow
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { beforeEach, describe, expect, it } from 'vitest';
import { failure } from '../support/async.js';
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
} from './databases.js';

const FORMAT_1 = readFileSync(join(import.meta.dirname, 'format-1.sql'), 'utf8');
const DOCUMENTED = `GRANT USAGE ON SCHEMA keyloader TO app;
  GRANT SELECT ON ALL TABLES IN SCHEMA keyloader TO app`;
const NO_EXECUTE = 'ALTER DEFAULT PRIVILEGES REVOKE EXECUTE ON FUNCTIONS FROM PUBLIC';
const EXECUTE = 'GRANT EXECUTE ON ALL FUNCTIONS IN SCHEMA keyloader TO app';
const defaultsFor = (roles) => `CREATE SCHEMA keyloader; GRANT USAGE ON SCHEMA keyloader TO PUBLIC;
  ALTER DEFAULT PRIVILEGES IN SCHEMA keyloader GRANT ALL ON TABLES TO ${roles};
  ALTER DEFAULT PRIVILEGES IN SCHEMA keyloader GRANT ALL ON FUNCTIONS TO ${roles}`;

describeOn(['PostgreSQL'], 'the log', (database) => {
  beforeEach(async () => {
    await database.run(`DROP ROLE IF EXISTS app, visitor, analyst;
      CREATE ROLE app LOGIN PASSWORD 'app'; CREATE ROLE visitor; CREATE ROLE analyst;
      GRANT USAGE ON SCHEMA public TO app; GRANT SELECT ON reviews TO app;
      ALTER DEFAULT PRIVILEGES GRANT EXECUTE ON FUNCTIONS TO PUBLIC`);
  });

  function processOn(db) {
    const feed = quietFeed(db);
    const { cache, errors } = fedCache({ ...reviewOptions(db), feed: feed.table('reviews') });
    return { feed, reviews: cache, errors };
  }
  const asApp = () =>
    processOn(
      poolOn(Object.assign(new URL(database.url), { username: 'app', password: 'app' }).href),
    );
  const install = () => processOn(database.db).feed.install();
  const mayUse = (role) =>
    scalar(
      database.db,
      `SELECT bool_or(has_table_privilege('${role}', oid, 'SELECT, INSERT, UPDATE, DELETE, TRUNCATE, TRIGGER'))
      FROM pg_class WHERE relnamespace = 'keyloader'::regnamespace AND relkind = 'r'`,
    );

  async function expectFollowing(app) {
    await app.feed.ready();
    await countsOf(app.reviews);
    await database.elsewhere('DELETE FROM reviews WHERE id = 6');
    await expectAfterSync(app, [1, 2, 4], [3, 2, 0, 0]);
  }

  describe('in a schema with default grants', () => {
    it('takes none of them, and the documented grants are enough to poll', async () => {
      await database.run(defaultsFor('visitor, app, PUBLIC'));
      await install();
      expect([await mayUse('visitor'), await mayUse('app')]).toEqual([false, false]);
      await database.run(DOCUMENTED);
      await install();
      await expectFollowing(asApp());
    });

    it.each(["feed_prune('0')", "feed_parse('shape', '', 'SELECT 1', 'public')"])(
      'lets no role that may not read it call %s',
      async (call) => {
        await database.run(defaultsFor('visitor'));
        await install();
        const visitor = await session(database.url, 'SET ROLE visitor');
        expect(await failure(visitor.query(`SELECT keyloader.${call}`))).toMatchObject({
          code: '42501',
        });
        await database.run('GRANT SELECT ON keyloader.feed_log TO visitor');
        expect((await visitor.query(`SELECT keyloader.${call}`)).rows).toHaveLength(1);
      },
    );

    it('loses them in a migration, but for those that may have been meant', async () => {
      await database.run(`${defaultsFor('visitor, app')}; ${FORMAT_1} ${DOCUMENTED};
        GRANT SELECT ON keyloader.feed_log TO analyst`);
      expect(await mayUse('visitor')).toBe(true);
      await install();
      expect([await mayUse('visitor'), await mayUse('analyst')]).toEqual([false, true]);
      await expectFollowing(asApp());
    });
  });

  describe('where PUBLIC may execute nothing', () => {
    it('asks for EXECUTE, which is then enough', async () => {
      await database.run(NO_EXECUTE);
      await install();
      await database.run(DOCUMENTED);
      const app = asApp();
      await expect(app.feed.ready()).rejects.toThrow(/EXECUTE on the functions/);
      await expect(app.feed.install()).rejects.toThrow(/EXECUTE on the functions/);
      await database.run(EXECUTE);
      await app.feed.install();
      await expectFollowing(app);
    });

    it('can be polled after a migration by those who could before', async () => {
      await database.run(`${NO_EXECUTE}; ${FORMAT_1} ${DOCUMENTED}; ${EXECUTE}`);
      await install();
      await expectFollowing(asApp());
    });
  });

  it('names default_transaction_read_only if that is in the way', async () => {
    const { feed } = processOn(
      poolOn(`${database.url}?options=-c default_transaction_read_only=on`),
    );
    await expect(feed.install()).rejects.toThrow(/default_transaction_read_only off/);
    await install();
    await expect(feed.ready()).rejects.toThrow(/default_transaction_read_only off/);
  });
});
