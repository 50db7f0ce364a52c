// @module-tag slow
import { describe, expect, it, vi } from 'vitest';
import { until } from '../support/redis.js';
import { describeOn, expectAfterSync, scalar, warmReviews } from './databases.js';
import { fakeClock, isPoll } from './polls.js';

describeOn(['PGlite', 'PostgreSQL'], 'the log', (database) => {
  const entries = () => scalar(database.db, 'SELECT count(*)::int FROM keyloader.feed_log');
  const prune = (retention) => scalar(database.db, `SELECT keyloader.feed_prune('${retention}')`);
  /** As many entries as that many statements would leave, each for a review of shop 4. */
  const fill = (count, slug = 'a') =>
    database.run(`INSERT INTO keyloader.feed_log SELECT pg_current_xact_id(), 'public.reviews', NULL,
      '[{"id": 9, "shop_id": 4, "slug": "${slug}"}]' FROM generate_series(1, ${count})`);
  const age = (time) =>
    database.run(`UPDATE keyloader.feed_checkpoints SET taken = taken - interval '${time}'`);

  it('is pruned by a running feed, however long it has grown', async () => {
    const { feed, errors } = await warmReviews(database.db, { feedOptions: { retention: '50ms' } });
    await fill(50_001);
    await until(() => feed.sync().then(async () => (await entries()) === 0));
    expect(errors).toEqual([]);
  });

  it('is pruned again after a prune that hangs, and two that do are reported', async () => {
    fakeClock();
    await (await warmReviews(database.db)).feed.close();
    let prunes = 0;
    const query = (text, values) => {
      if (!/^SELECT .*feed_prune/.test(text)) return database.db.query(text, values);
      prunes++;
      return new Promise(() => {});
    };
    const { feed, errors } = await warmReviews({ query });
    for (const [minutes, expected] of [
      [0.5, 1],
      [1, 2],
      [3, 2],
      [2, 3],
    ]) {
      await vi.advanceTimersByTimeAsync(minutes * 60_000);
      await feed.sync();
      expect(prunes).toBe(expected);
    }
    expect(errors).toMatchObject([{ message: expect.stringMatching(/cannot be pruned/) }]);
  });

  it('grows while no feed runs, until feed_prune deletes what is older than the retention', async () => {
    const { feed } = await warmReviews(database.db);
    await feed.close();
    await database.run('DELETE FROM reviews WHERE id = 1; DELETE FROM reviews WHERE id = 2');
    await age('1 min');
    expect([await prune('10 min'), await entries()]).toEqual([0, 2]);
    await database.run('DELETE FROM reviews WHERE id = 3');
    await age('9 min');
    expect([await prune('10 min'), await entries()]).toEqual([0, 3]);
    await age('2 min');
    expect([await prune('10 min'), await entries()]).toEqual([2, 1]);
    await age('10 min');
    expect([await prune('10 min'), await entries()]).toEqual([1, 0]);
  });

  it('empties the caches of a poller that is further behind, and of no other', async () => {
    const [late, current] = [await warmReviews(database.db), await warmReviews(database.db)];
    await database.run('DELETE FROM reviews WHERE id = 6');
    await current.feed.sync();
    expect(await prune('0')).toBe(1);
    await expectAfterSync(current, [1, 2, 4], [3, 2, 0, 0]);
    await expectAfterSync(late, [], [3, 2, 0, 0]);
    await database.run('DELETE FROM reviews WHERE id = 1');
    await expectAfterSync(late, [2, 3, 4], [2, 2, 0, 0]);
    expect([late.errors, current.errors]).toEqual([[], []]);
  });

  it("keeps the entries of the pruning transaction itself, and not those of a dump's future", async () => {
    const fed = await warmReviews(database.db);
    await database.run("INSERT INTO keyloader.feed_log VALUES ('4000000000', 'public.reviews')");
    await fed.feed.sync();
    await database.run(
      "BEGIN; DELETE FROM reviews WHERE id = 6; SELECT keyloader.feed_prune('0'); COMMIT",
    );
    expect(await entries()).toBe(1);
    await expectAfterSync(fed, [1, 2, 4], [3, 2, 0, 0]);
  });

  it('is pruned under a publication for all tables', async () => {
    await database.run('CREATE PUBLICATION everything FOR ALL TABLES');
    const fed = await warmReviews(database.db);
    await database.run('DELETE FROM reviews WHERE id = 6');
    await expectAfterSync(fed, [1, 2, 4], [3, 2, 0, 0]);
    expect([await prune('0'), fed.errors]).toEqual([1, []]);
    await database.run('DROP PUBLICATION everything');
  });

  describe('is read in bounded amounts:', () => {
    /** A feed whose polls are measured, in the pages that they touch and the bytes that they give. */
    async function measured() {
      const last = { pages: 0, bytes: 0 };
      const query = async (text, values) => {
        if (!isPoll(text)) return database.db.query(text, values);
        const explain = () =>
          database.db.query(`EXPLAIN (ANALYZE, BUFFERS, FORMAT JSON) ${text}`, values);
        // The first call of a session also reads the catalog, to make its plans.
        await explain();
        const [{ Plan }] = (await explain()).rows[0]['QUERY PLAN'];
        const result = await database.db.query(text, values);
        last.pages = Plan['Shared Hit Blocks'] + Plan['Shared Read Blocks'];
        last.bytes = result.rows[0].reply.length;
        return result;
      };
      return { last, ...(await warmReviews({ query })) };
    }

    it('a backlog of entries is left unread, and so is what earlier polls have passed', async () => {
      const fed = await measured();
      await fill(100_000);
      await database.run('ANALYZE keyloader.feed_log');
      const pages = await scalar(
        database.db,
        "SELECT relpages FROM pg_class WHERE relname = 'feed_log'",
      );
      await fed.feed.sync();
      expect(fed.last.pages).toSatisfy((read) => read > 0 && read < pages / 5);
      expect(fed.last.bytes).toBeLessThan(500);
      await expectAfterSync(fed, [], [3, 2, 1, 0]);
      await database.run('DELETE FROM reviews WHERE id = 6');
      await fed.feed.sync();
      expect(fed.last.pages).toBeLessThan(pages / 10);
      await expectAfterSync(fed, [1, 2, 4], [3, 2, 0, 0]);
    });

    it.each([
      [2000, 1, [1, 2, 3]],
      [2001, 1, []],
      [10, 100_000, [1, 2, 3]],
      [11, 100_000, []],
    ])('%i entries with keys of %i bytes leave %j', async (count, length, left) => {
      const fed = await warmReviews(database.db);
      await fill(count, 'a'.repeat(length));
      await expectAfterSync(fed, left, [3, 2, 1, 0]);
    });
  });
});
