import { createLoaders } from 'keyloader';
import DataLoader from 'keyloader/dataloader';
import { describe, expect, it, vi } from 'vitest';
import { failure, gate, track } from '../support/async.js';
import { elapse } from '../support/clock.js';
import { describeOn, fedCache, fedReviews, reviewOptions } from './databases.js';
import { fakeClock, Line } from './polls.js';

describeOn(['PostgreSQL'], 'with no sync()', (database) => {
  const rating = (stars) => `UPDATE reviews SET stars = ${stars} WHERE id = 6`;
  const rate = (stars) => database.elsewhere(rating(stars));
  const starsIn = async (cache, context?) => (await cache.get('id', 6, { context })).stars;

  /** Holds back the next load that asks it, which has read by then. */
  function brake() {
    let next;
    return {
      holdNext() {
        next = { read: gate(), released: gate() };
        return { read: next.read.promise, release: next.released.open };
      },
      async pass(rows) {
        const held = next;
        next = undefined;
        held?.read.open();
        await held?.released.promise;
        return rows;
      },
    };
  }

  /** Review 6, the only one of shop 3, is cached with three stars. */
  async function warm(feedOptions?) {
    const [line, source] = [new Line(database.db), brake()];
    const load = (...args) =>
      reviewOptions(database.db)
        .load(...args)
        .then(source.pass);
    const fed = await fedReviews(line, { feedOptions, load });
    await starsIn(fed.reviews);
    await fed.feed.sync();
    line.polls = 0;
    return { ...fed, line, source };
  }

  describe("a request's", () => {
    it('first hit waits for a poll, which all who wait share, and its later hits for none', async () => {
      fakeClock();
      const { reviews, line } = await warm();
      const contexts = Array.from({ length: 100 }, () => ({}));
      const held = line.holdNext();
      const answers = Promise.all(contexts.map((context) => starsIn(reviews, context)));
      const seen = track(answers);
      await held.read;
      expect(seen.state).toBe('pending');
      held.release();
      await answers;
      expect(reviews.resolve('id', 6, { context: contexts[0] })).toMatchObject({ stars: 3 });
      expect([line.polls, reviews.stats()]).toMatchObject([1, { hits: 101, loads: 1 }]);
    });

    it('hit takes no poll that began before its first read', async () => {
      const { reviews, line } = await warm();
      const held = line.holdNext();
      const early = starsIn(reviews, {});
      await held.read;
      await rate(5);
      const late = starsIn(reviews, {});
      held.release();
      expect([await early, await late, line.polls]).toEqual([3, 5, 2]);
    });

    it("miss needs no poll, and its hit takes another's that began since", async () => {
      fakeClock();
      const { reviews, line } = await warm();
      const context = {};
      await reviews.get('id', 1, { context });
      expect(line.polls).toBe(0);
      await starsIn(reviews, {});
      expect([await starsIn(reviews, context), line.polls]).toEqual([3, 1]);
    });

    it.each([
      ['nothing has changed', 'SELECT', 3, 1],
      ['its row has changed', 'UPDATE reviews SET stars = 5 WHERE id = 1', 5, 2],
    ])("join of another's begun load waits for a poll, where %s", async (_, sql, stars, loads) => {
      const { reviews, line, source } = await warm();
      const held = source.holdNext();
      const early = reviews.get('id', 1, { context: {} });
      await held.read;
      await database.elsewhere(sql);
      const late = reviews.get('id', 1, { context: {} });
      held.release();
      expect([(await early).stars, (await late).stars]).toEqual([3, stars]);
      expect([line.polls, reviews.stats().loads - 1]).toEqual([1, loads]);
    });

    it('join of its own load shows its own write', async () => {
      const { reviews, source } = await warm();
      const [held, context] = [source.holdNext(), {}];
      const early = reviews.get('id', 1, { context });
      await held.read;
      await database.run('UPDATE reviews SET stars = 5');
      const late = reviews.get('id', 1, { context });
      held.release();
      expect([(await early).stars, (await late).stars]).toEqual([3, 5]);
    });

    it('hits wait again once it has lasted a second', async () => {
      fakeClock();
      const { reviews, line } = await warm();
      const context = {};
      await starsIn(reviews, context);
      await rate(5);
      await elapse(1000);
      expect([await starsIn(reviews, context), line.polls]).toEqual([3, 1]);
      await elapse(1);
      expect([await starsIn(reviews, context), line.polls]).toEqual([5, 2]);
    });

    it.each([
      ['sync()', ({ feed }) => feed.sync()],
      ["a loader's clear", ({ loader }) => loader.clear(1)],
      ["a loader's clearAll", ({ loader }) => loader.clearAll()],
    ])("hits show others' later commits after %s", async (_, act) => {
      fakeClock();
      const { feed, reviews } = await warm();
      const context = {};
      const loader = createLoaders(reviews, { context }).id;
      await starsIn(reviews, context);
      await rate(5);
      expect(await starsIn(reviews, context)).toBe(3);
      await act({ feed, loader });
      expect(await starsIn(reviews, context)).toBe(5);
    });

    it('wait ends with its signal, and leaves the poll to the others', async () => {
      const { reviews, line } = await warm();
      const [held, controller] = [line.holdNext(), new AbortController()];
      const aborted = failure(reviews.get('id', 6, { context: {}, signal: controller.signal }));
      const other = starsIn(reviews, {});
      await held.read;
      controller.abort();
      expect(await aborted).toBe(controller.signal.reason);
      held.release();
      expect([await other, line.polls, reviews.stats().loads]).toEqual([3, 1, 1]);
    });
  });

  it('each read with no context is a request, and peek is as of the last poll', async () => {
    const { reviews, line } = await warm();
    await rate(5);
    expect([reviews.peek('id', 6).stars, line.polls]).toEqual([3, 0]);
    expect([await starsIn(reviews), await starsIn(reviews), line.polls]).toEqual([5, 5, 2]);
  });

  it('a loader with no context is one request', async () => {
    fakeClock();
    const { reviews, line } = await warm();
    await reviews.getMany('id', [1, 2]);
    const loaderOf = () => new DataLoader(() => [], { shared: { cache: reviews, by: 'id' } });
    const loader = loaderOf();
    for (const id of [1, 2, 6]) await loader.load(id);
    expect(line.polls).toBe(1);
    await loaderOf().load(6);
    expect(line.polls).toBe(2);
  });

  describe.each([
    ['its context', ({ context }) => context],
    ['no context', () => undefined],
  ])('a hit inside a batch function, with %s,', (_, contextOf) => {
    /** A cache with no feed, all of whose rows show what `inner` has for review 6. */
    const above = (inner, pass = (rows) => rows) =>
      fedCache({
        name: 'Outer',
        keys: { id: true },
        load: async (ids, call) => {
          const stars = await starsIn(inner, contextOf(call));
          return pass(ids.map((id) => ({ id, stars })));
        },
      }).cache;

    it.each([1, 2])('is fresh at depth %i, and so is the answer made of it', async (depth) => {
      const { reviews, line } = await warm();
      const outer = depth === 1 ? above(reviews) : above(above(reviews));
      await rate(4);
      expect([(await outer.get('id', 7, { context: {} })).stars, line.polls]).toEqual([4, 1]);
      expect([await starsIn(outer, {}), line.polls]).toEqual([4, 2]);
      expect([await starsIn(outer, {}), line.polls, outer.stats().hits]).toEqual([4, 3, 1]);
      await rate(5);
      expect(await starsIn(outer, {})).toBe(5);
      await rate(1);
      expect((await outer.get('id', 8, { context: {} })).stars).toBe(1);
    });

    it('is as fresh as the latest request of its batch needs', async () => {
      const { reviews } = await warm();
      const [outer, early] = [above(reviews), {}];
      await starsIn(outer, early);
      await starsIn(reviews, early);
      await rate(5);
      const rows = [outer.get('id', 1, { context: early }), outer.get('id', 2, { context: {} })];
      expect((await Promise.all(rows))[1].stars).toBe(5);
    });

    it.each([1, 2])('is fresh at depth %i for a request that joins the load', async (depth) => {
      const [{ reviews }, source] = [await warm(), brake()];
      const outer = above(depth === 1 ? reviews : above(reviews), source.pass);
      const held = source.holdNext();
      const early = starsIn(outer, {});
      await held.read;
      await rate(5);
      const late = starsIn(outer, {});
      held.release();
      expect([await early, await late]).toEqual([3, 5]);
    });

    it('is fresh for one that joins before any cache knows of the feed', async () => {
      const [{ reviews }, source] = [await warm(), brake()];
      const outer = above(above(reviews, source.pass));
      const held = source.holdNext();
      const early = starsIn(outer, {});
      await held.read;
      await rate(5);
      const late = starsIn(outer, {});
      held.release();
      expect([await early, await late]).toEqual([3, 5]);
    });
  });

  describe("this process's write", () => {
    const inTransaction = async (stars) => {
      const client = await database.db.connect();
      for (const text of ['BEGIN', rating(stars), 'COMMIT']) await client.query(text);
      client.release();
    };
    it.each([
      ['an UPDATE', (stars) => database.run(rating(stars))],
      ['a function', (stars) => database.db.query('SELECT rate($1)', [stars])],
      ['a CTE', (stars) => database.run(`WITH done AS (${rating(stars)} RETURNING id) TABLE done`)],
      ['a transaction', inTransaction],
    ])('by %s shows in the same request, whatever maxLag is', async (_, write) => {
      await database.run(
        `CREATE FUNCTION rate(int) RETURNS void LANGUAGE sql AS '${rating('$1')}'`,
      );
      const { reviews } = await warm({ maxLag: Infinity });
      const context = {};
      for (let stars = 10; stars < 15; stars++) {
        await write(stars);
        expect(await starsIn(reviews, context)).toBe(stars);
      }
      expect(reviews.peek('id', 6).stars).toBe(14);
    });

    it('is not assumed of a statement that is known only to read', async () => {
      const { feed, reviews, line } = await warm({ maxLag: Infinity });
      const pollsAfterRead = async () => {
        await feed.sync();
        line.polls = 0;
        await database.run('SELECT name FROM shops');
        await starsIn(reviews);
        return line.polls;
      };
      expect(await pollsAfterRead()).toBe(1);
      await vi.waitUntil(async () => (await pollsAfterRead()) === 0, { interval: 0 });
    });

    it('during every poll holds no hit up for more than one', async () => {
      const { reviews, line } = await warm();
      const query = line.query.bind(line);
      vi.spyOn(line, 'query').mockImplementation(async (...args) => {
        const result = await query(...args);
        await database.run('UPDATE reviews SET stars = stars + 1 WHERE id = 1');
        return result;
      });
      const context = {};
      for (let reads = 0; reads < 5; reads++) await starsIn(reviews, context);
      expect([line.polls, reviews.stats()]).toMatchObject([5, { hits: 5, loads: 1 }]);
    });
  });
});
