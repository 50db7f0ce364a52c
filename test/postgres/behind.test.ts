import { expect, it, vi } from 'vitest';
import { gate, settle } from '../support/async.js';
import { range } from '../support/source.js';
import { describeOn, fedReviews, reviewOptions } from './databases.js';
import { fakeClock, fallBehind, Line } from './polls.js';

describeOn(['PostgreSQL'], 'reads that are behind', (database) => {
  /** Each load has read the table once `calls` has its ids, and answers when its gate opens. */
  async function behind() {
    const line = new Line(database.db);
    const { load } = reviewOptions(database.db);
    const calls = [];
    async function held(ids, call) {
      const [rows, answer] = [await load(ids, call), gate()];
      calls.push({ ids: ids.toSorted(), answer: answer.open });
      await answer.promise;
      return rows;
    }
    const { feed, reviews } = await fedReviews(line, { load: held });
    await fallBehind(feed, line);
    const read = (id) => reviews.get('id', id, { context: {} });
    const sent = (count) => vi.waitFor(() => expect(calls).toHaveLength(count), { interval: 1 });
    return { feed, line, reviews, calls, read, sent };
  }

  it('share a load that has yet to begin, and none that has', async () => {
    const { calls, read, sent } = await behind();
    const early = range(1, 30).map((n) => read(1 + (n % 3)));
    await sent(1);
    await database.elsewhere('UPDATE reviews SET stars = 5');
    const late = read(1);
    calls[0].answer();
    await sent(2);
    calls[1].answer();
    expect(calls.map(({ ids }) => ids)).toEqual([[1, 2, 3], [1]]);
    expect([(await early[2]).stars, (await late).stars]).toEqual([3, 5]);
  });

  it('gather while a load is under way, so that they leave the pool to the polls', async () => {
    const { feed, line, reviews, calls, read, sent } = await behind();
    const reads = [read(1)];
    await sent(1);
    fakeClock();
    for (const n of range(1, 200)) {
      reads.push(read(1 + (n % 6)));
      await settle();
    }
    expect(reviews.stats().loads).toBe(1);
    // The first may hang.
    await vi.advanceTimersByTimeAsync(100);
    await sent(2);
    expect(calls[1].ids).toEqual([1, 2, 3, 4, 5, 6]);
    for (const { answer } of calls) answer();
    await Promise.all(reads);

    line.down = undefined;
    await feed.sync();
    await Promise.all(range(1, 6).map(read));
    expect(reviews.stats().loads).toBe(2);
  });

  it("are not given what another request's transaction has written", async () => {
    const line = new Line(database.db);
    const load = (ids, call) => reviewOptions(call.context.db).load(ids, call);
    const { feed, reviews } = await fedReviews(line, { load });
    await fallBehind(feed, line);
    const client = await database.db.connect();
    await client.query('BEGIN; UPDATE reviews SET stars = 0');
    const rows = await Promise.all(
      [client, database.db].map((db) => reviews.get('id', 1, { context: { db } })),
    );
    await client.query('ROLLBACK').finally(() => client.release());
    expect(rows.map(({ stars }) => stars)).toEqual([0, 3]);
  });
});
