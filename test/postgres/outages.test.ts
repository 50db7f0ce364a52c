/** @module-tag slow */
import { fork } from 'node:child_process';
import { once } from 'node:events';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { expect, it, onTestFinished } from 'vitest';
import { failure } from '../support/async.js';
import { ROOT } from '../support/command.js';
import { until } from '../support/redis.js';
import {
  cachedCounts,
  countsOf,
  describeOn,
  expectAfterSync,
  fedReviews,
  poolOn,
  scalar,
  session,
  warmReviews,
} from './databases.js';

const OUTAGE = { code: 'FEED', message: expect.stringMatching(/cannot follow "reviews"/) };

describeOn(['PostgreSQL'], 'a feed', (database) => {
  it('whose connection is killed in mid-poll reads the source, and then goes on where it was', async () => {
    const fed = await warmReviews(database.db);
    await database.run('DELETE FROM reviews WHERE id = 6');
    const blocker = await session(database.url, 'BEGIN; LOCK keyloader.feed_state');
    const synced = fed.feed.sync();
    const kill =
      "SELECT pg_terminate_backend(pid) FROM pg_locks WHERE NOT granted AND relation = 'keyloader.feed_state'::regclass";
    // The first prune may be waiting there too.
    await until(() => database.run(kill).then(() => fed.errors.length > 0));
    await synced;
    expect(await countsOf(fed.reviews)).toEqual([3, 2, 0, 0]);
    await blocker.query('ROLLBACK');
    await expectAfterSync(fed, [1, 2, 4], [3, 2, 0, 0]);
    expect(fed.errors).toMatchObject([{ ...OUTAGE, cause: { code: '57P01' } }]);
  });

  it.each(['shutDown', 'crash'])(
    'reports each %s once, and serves nothing from before it',
    async (end) => {
      const { db, server, run } = database;
      const fed = await warmReviews(db);
      for (const id of [1, 2]) {
        await run(`DELETE FROM reviews WHERE id = ${id}`);
        await server[end]();
        for (let polls = 0; polls < 3; polls++) await fed.feed.sync();
        expect(await failure(fed.reviews.get('count', 1))).toMatchObject({ code: 'ECONNREFUSED' });
        await server.start();
        expect(await countsOf(fed.reviews)).toEqual([3 - id, 2, 1, 0]);
        await expectAfterSync(fed, [], [3 - id, 2, 1, 0]);
      }
      await run('DELETE FROM reviews WHERE id = 6');
      await expectAfterSync(fed, [1, 2, 4], [1, 2, 0, 0]);
      expect(fed.errors).toMatchObject([OUTAGE, OUTAGE]);
    },
  );

  it('knows its database in the load that is the first to meet it after a restart', async () => {
    const { db, server } = database;
    const fed = await warmReviews(db);
    await server.shutDown();
    await server.start();
    await fed.reviews.get('id', 1);
    await expectAfterSync(fed, [], [3, 2, 1, 0]);
    expect([fed.errors, fed.reviews.stats().unstored]).toEqual([[], 0]);
  });

  it("shows this process's write that is the first statement after a restart", async () => {
    const { db, server, run } = database;
    const { feed, reviews } = await warmReviews(db, { feedOptions: { maxLag: Infinity } });
    await feed.sync();
    await server.shutDown();
    await server.start();
    await run('SELECT 1');
    await run('DELETE FROM reviews WHERE id = 6');
    expect(await reviews.get('count', 3)).toBe(0);
  });

  it('notices that the server has recovered from a killed backend, though no poll failed', async () => {
    const { db, url, run } = database;
    const fed = await warmReviews(db);
    await run('DELETE FROM reviews WHERE id = 6');
    const victim = await session(url, 'SELECT');
    process.kill(victim.processID, 'SIGKILL');
    const isRecovered = 'SELECT count(*) = 0 FROM keyloader.feed_state';
    await until(() => scalar(db, isRecovered).catch(() => false));
    await expectAfterSync(fed, [], [3, 2, 0, 0]);
    expect(fed.errors).toEqual([]);
  });

  it('does not miss a prepared transaction whose entries a crash has taken', async () => {
    const { db, server, run } = database;
    const fed = await warmReviews(db);
    await run("BEGIN; DELETE FROM reviews WHERE id = 6; PREPARE TRANSACTION 'late'");
    await server.crash();
    await server.start();
    await expectAfterSync(fed, [], [3, 2, 1, 0]);
    await run("COMMIT PREPARED 'late'");
    await expectAfterSync(fed, [], [3, 2, 0, 0]);
  });

  it('reports one outage if that begins between a load and the lookup of what it read', async () => {
    const { db, server } = database;
    let isArmed = true;
    const query = async (text, values) => {
      if (isArmed && /^SELECT .*feed_uses/.test(text)) {
        isArmed = false;
        await server.shutDown();
      }
      return db.query(text, values);
    };
    const fed = await fedReviews({ query });
    expect([await countsOf(fed.reviews), cachedCounts(fed.reviews)]).toEqual([[3, 2, 1, 0], []]);
    for (let polls = 0; polls < 3; polls++) await fed.feed.sync();
    await server.start();
    expect(fed.errors.filter(({ message }) => /cannot follow/.test(message))).toHaveLength(1);
    await expectAfterSync(fed, [], [3, 2, 1, 0]);
    await expectAfterSync(fed, [1, 2, 3, 4], [3, 2, 1, 0]);
  });

  it('refuses a standby, and once that is promoted forgets what only the old primary had', async () => {
    let current = database.db;
    const db = { query: (...args) => current.query(...args) };
    const fed = await warmReviews(db);
    const standby = await database.server.startStandby();
    onTestFinished(standby.stop);
    await database.run('DELETE FROM reviews WHERE id = 6');
    await expectAfterSync(fed, [1, 2, 4], [3, 2, 0, 0]);

    current = poolOn(standby.url);
    expect((await failure(fed.feed.ready())).message).toMatch(/standby.*primary/);
    await fed.feed.sync();
    expect(await countsOf(fed.reviews)).toEqual([3, 2, 1, 0]);
    await db.query('SELECT pg_promote()');
    // These take the ids that the feed has already seen on the old primary.
    for (const id of [1, 2, 3]) await db.query(`DELETE FROM reviews WHERE id = ${id}`);
    await expectAfterSync(fed, [], [0, 2, 1, 0]);
    await db.query('DELETE FROM reviews WHERE id = 4');
    await expectAfterSync(fed, [1, 3, 4], [0, 1, 1, 0]);
    expect(fed.errors).toHaveLength(1);
  });

  it('in a process that was paused for over maxLag serves nothing from before, without sync', async () => {
    const maxLag = 300;
    const child = fork(join(__dirname, 'reading-process.ts'), [database.url, maxLag], {
      cwd: ROOT,
      execArgv: ['--import', 'tsx'],
    });
    onTestFinished(() => void child.kill('SIGKILL'));
    const answer = async () => (await once(child, 'message'))[0];
    expect(await answer()).toBe(3);

    child.kill('SIGSTOP');
    await database.run('UPDATE reviews SET stars = 5');
    child.send('read');
    // No fake clock reaches another process, and a longer pause is as good.
    await sleep(maxLag + 50);
    child.kill('SIGCONT');
    expect(await answer()).toBe(5);
  });
});
