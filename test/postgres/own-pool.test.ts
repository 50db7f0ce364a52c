import { execFile } from 'node:child_process';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { Pool } from 'pg';
import { expect, it, onTestFinished } from 'vitest';
import { ROOT } from '../support/command.js';
import { until } from '../support/redis.js';
import { countsOf, describeOn, expectAfterSync, scalar, warmReviews } from './databases.js';

describeOn(['PostgreSQL'], "a feed's own connection", (database) => {
  const connections = () =>
    scalar(
      database.db,
      "SELECT count(*)::int FROM pg_stat_activity WHERE application_name = 'app'",
    );
  const settings = () => ({
    host: '127.0.0.1',
    port: database.server.port,
    user: 'postgres',
    password: database.server.password,
    application_name: 'app',
    max: 1,
  });
  function kept(pool) {
    onTestFinished(async () => void (pool.ending || (await pool.end())));
    return pool.on('error', () => {});
  }
  const appPool = (options?) => kept(new Pool({ ...settings(), ...options }));

  async function expectToFollow(fed) {
    await database.elsewhere('DELETE FROM reviews WHERE id = 6');
    await expectAfterSync(fed, [1, 2, 4], [3, 2, 0, 0]);
    expect(fed.errors).toEqual([]);
  }

  it("serves hits while the application's pool is exhausted", async () => {
    const pool = appPool();
    const { reviews, errors } = await warmReviews(pool);
    const client = await pool.connect();
    onTestFinished(() => client.release());
    await database.elsewhere('DELETE FROM reviews WHERE id = 6');
    expect([await reviews.get('count', 1), reviews.peek('count', 3)]).toEqual([3, undefined]);
    expect([pool.waitingCount, errors]).toEqual([0, []]);
  });

  it('takes a password that is a function, and type parsers', async () => {
    const types = { getTypeParser: (oid) => (oid === 23 ? Number : (text) => Object(text)) };
    const password = async () => database.server.password;
    const pool = appPool({ password, types });
    const seen = new Set();
    pool.on('connect', (client) => seen.add(client.getTypeParser(23)));
    await expectToFollow(await warmReviews(pool));
    expect([...seen]).toEqual([Number]);
  });

  it("is set up by the pool's connect listeners", async () => {
    await database.run('CREATE SCHEMA app; ALTER TABLE reviews SET SCHEMA app');
    const pool = appPool().on('connect', (client) => client.query('SET search_path = app'));
    const fed = await warmReviews(pool);
    await database.elsewhere('DELETE FROM app.reviews WHERE id = 6');
    await expectAfterSync(fed, [1, 2, 4], [3, 2, 0, 0]);
  });

  it('is opened beside a subclass that takes other arguments', async () => {
    class AppPool extends Pool {
      constructor(name) {
        super({ ...settings(), application_name: name.toLowerCase() });
      }
    }
    await expectToFollow(await warmReviews(kept(new AppPool('App'))));
  });

  it('ends with the pool', async () => {
    const pool = appPool({ idleTimeoutMillis: 0 });
    await warmReviews(pool);
    expect(await connections()).toBeGreaterThan(1);
    await pool.end();
    await until(async () => (await connections()) === 0);
  });

  it('ends with close(), which leaves the pool as it was', async () => {
    const pool = appPool({ idleTimeoutMillis: 0 });
    const { feed, reviews } = await warmReviews(pool);
    await feed.close();
    await until(async () => (await connections()) === 1);
    expect([await countsOf(reviews), pool.listenerCount('remove')]).toEqual([[3, 2, 1, 0], 0]);
  });

  it('keeps no process alive, but does until a hit has its poll', { tags: ['slow'] }, async () => {
    const script = join(__dirname, 'ending-process.ts');
    const run = promisify(execFile)(process.execPath, ['--import', 'tsx', script, database.url], {
      cwd: ROOT,
    });
    onTestFinished(() => void run.child.kill());
    expect(JSON.parse((await run).stdout)).toEqual({ stars: 3, hits: 1 });
  });
});
