// @module-tag slow
import { execFileSync } from 'node:child_process';
import { describe, expect, it, onTestFinished } from 'vitest';
import { hasPostgres, program, startPostgres } from '../support/postgres.js';
import { until } from '../support/redis.js';
import {
  expectAfterSync,
  fedCache,
  poolOn,
  quietFeed,
  reviewOptions,
  scalar,
  warmReviews,
} from './databases.js';
import { triggersOn } from './install-watcher.js';

const REVIEWS = 'CREATE TABLE reviews (id int PRIMARY KEY, shop_id int, slug text, stars int)';

describe.runIf(hasPostgres)('the installation', { tags: ['slow'] }, () => {
  async function serverWith(...settings) {
    const server = await startPostgres(settings);
    onTestFinished(server.stop);
    const db = poolOn(server.url);
    await db.query(REVIEWS);
    const another = async (name) => {
      await db.query(`CREATE DATABASE ${name}`);
      return server.url.replace(/postgres$/, name);
    };
    return { server, db, another };
  }

  it('outlasts autovacuum, and so does its removal', async () => {
    const { db } = await serverWith('autovacuum_naptime=1', 'deadlock_timeout=300ms');
    const feed = quietFeed(db);
    fedCache({ ...reviewOptions(db), feed: feed.table('reviews') });
    await db.query(`ALTER TABLE reviews SET (autovacuum_vacuum_cost_delay = 100, autovacuum_vacuum_cost_limit = 1);
      INSERT INTO reviews SELECT generate_series(1, 100000)`);
    const isVacuumed =
      "SELECT count(*) > 0 FROM pg_stat_progress_vacuum WHERE relid = 'reviews'::regclass";
    for (const [method, triggers] of [
      ['install', 3],
      ['uninstall', 0],
    ]) {
      await expect.poll(() => scalar(db, isVacuumed), { timeout: 20_000 }).toBe(true);
      await feed[method]();
      expect(await triggersOn(db, 'reviews')).toHaveLength(triggers);
    }
  });

  it('says in the dump of a table how to restore it', async () => {
    const { server, db, another } = await serverWith();
    await db.query('INSERT INTO reviews VALUES (1, 1)');
    await warmReviews(db);
    const dump = (...args) => execFileSync(program('pg_dump'), [...args, server.url]).toString();
    const table = dump('-t', 'reviews');
    expect(table).toMatch(/COMMENT ON TRIGGER .* first restore the schema keyloader/);

    for (const [name, input, stops] of [
      ['whole', dump('-n', 'keyloader') + table, 'on'],
      ['alone', table, 'off'],
    ]) {
      const url = await another(name);
      execFileSync(program('psql'), ['-X', '-v', `ON_ERROR_STOP=${stops}`, url], {
        input,
        stdio: 'pipe',
      });
      const restored = poolOn(url);
      const fed = await warmReviews(restored);
      await restored.query('DELETE FROM reviews');
      await expectAfterSync(fed, [2, 3, 4], [0, 0, 0, 0]);
    }
  });

  it("follows a pglogical subscriber's tables by row", async ({ skip }) => {
    const { server, db, another } = await serverWith('wal_level=logical');
    const isThere = "SELECT count(*) > 0 FROM pg_available_extensions WHERE name = 'pglogical'";
    skip(!(await scalar(db, isThere)), 'This PostgreSQL has no pglogical.');
    await db.query('ALTER SYSTEM SET shared_preload_libraries = pglogical');
    await server.shutDown();
    await server.start();
    const originUrl = await another('origin');
    const origin = poolOn(originUrl);
    await origin.query(`${REVIEWS}; CREATE EXTENSION pglogical`);
    await origin.query(`SELECT pglogical.create_node('origin', '${originUrl}'),
      pglogical.replication_set_add_table('default', 'reviews')`);
    await db.query(
      `CREATE EXTENSION pglogical; SELECT pglogical.create_node('copy', '${server.url}')`,
    );
    const { feed } = await warmReviews(db);
    expect(await triggersOn(db, 'reviews')).toHaveLength(3);

    await db.query(
      `SELECT pglogical.create_subscription('copy', '${originUrl}', synchronize_data := false)`,
    );
    const status = 'SELECT status FROM pglogical.show_subscription_status()';
    await expect.poll(() => scalar(db, status), { timeout: 20_000 }).toBe('replicating');
    await expect(feed.ready()).rejects.toThrow(/"reviews" lacks a trigger/);
    const fed = await warmReviews(db);
    expect(await triggersOn(db, 'reviews')).toEqual(['row A']);
    await origin.query('INSERT INTO reviews VALUES (7, 4)');
    await until(() => scalar(db, 'SELECT count(*) = 1 FROM reviews'));
    await expectAfterSync(fed, [1, 2, 3], [0, 0, 0, 1]);
  });
});
