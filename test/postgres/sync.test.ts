import { AsyncLocalStorage } from 'node:async_hooks';
import { createLoaders } from 'keyloader';
import DataLoader from 'keyloader/dataloader';
import { describe, expect, it, onTestFinished, vi } from 'vitest';
import { failure, gate, settle, track } from '../support/async.js';
import { elapse } from '../support/clock.js';
import { describeOn, fedCache, fedReviews, quietFeed, reviewOptions } from './databases.js';
import { fakeClock, fallBehind, Line } from './polls.js';

describeOn(['PGlite'], 'a feed', (database) => {
  const rate = (stars) => database.elsewhere(`UPDATE reviews SET stars = ${stars} WHERE id = 6`);
  const starsIn = async (reviews, read?) => (await reviews.get('id', 6, read)).stars;

  /** Review 6, the only one of shop 3, is cached with three stars. */
  async function warm(options = {}) {
    const line = new Line(database.db);
    const fed = await fedReviews(line, options);
    await starsIn(fed.reviews);
    // A query of a new shape counts as a write.
    await fed.feed.sync();
    line.polls = 0;
    return { ...fed, line };
  }

  describe('in sync()', () => {
    it('joins the next poll and never the running one, which all who wait then share', async () => {
      const { feed, reviews, line } = await warm();
      const [running, next] = [line.holdNext(), line.holdNext()];
      const early = feed.sync();
      await running.read;
      await rate(5);
      const late = [track(feed.sync())];
      await settle();
      late.push(track(feed.sync()));
      running.release();
      await Promise.all([early, next.read, settle()]);
      expect(late.map(({ state }) => state)).toEqual(['pending', 'pending']);
      expect(reviews.peek('id', 6).stars).toBe(3);
      next.release();
      await vi.waitUntil(() => late.every(({ state }) => state === 'resolved'));
      expect([await starsIn(reviews), line.polls]).toEqual([5, 2]);
    });

    it("sends the next poll before the running one's callers go on, so that the two overlap", async () => {
      const { feed, line } = await warm();
      // As a pg pool does, which hands out a connection only in the next tick.
      const query = line.query.bind(line);
      vi.spyOn(line, 'query').mockImplementation(
        (...args) => new Promise((resolve) => process.nextTick(() => resolve(query(...args)))),
      );
      const running = line.holdNext();
      const pollsSent = feed.sync().then(() => line.polls);
      await running.read;
      const late = feed.sync();
      running.release();
      expect(await pollsSent).toBe(2);
      await late;
    });

    it('shares one poll between the callers of a tick, and keeps what has not changed', async () => {
      const { feed, reviews, line } = await warm();
      await Promise.all(Array.from({ length: 100 }, () => feed.sync()));
      expect([line.polls, reviews.peek('id', 6).stars]).toEqual([1, 3]);
    });

    /** Gives each its own callback of one turn, as the event loop does for sockets that are ready. */
    const inOneTurn = (...tasks) =>
      Promise.all(tasks.map((task) => new Promise((done) => setImmediate(() => done(task())))));

    it('shares one poll between the callers of a turn of the event loop', async () => {
      const { feed, line } = await warm();
      const sync = () => feed.sync();
      await inOneTurn(sync, sync, sync);
      expect(line.polls).toBe(1);
    });

    it('lets a caller who arrives just after a reply join the poll that others wait for', async () => {
      const { feed, line } = await warm();
      const running = line.holdNext();
      const early = feed.sync();
      await running.read;
      const waiting = feed.sync();
      await inOneTurn(running.release, () => feed.sync());
      await Promise.all([early, waiting]);
      expect(line.polls).toBe(2);
    });

    it("polls outside its caller's AsyncLocalStorage", async () => {
      const { feed, line } = await warm();
      const [transaction, seen] = [new AsyncLocalStorage(), []];
      vi.spyOn(line, 'query').mockImplementation((...args) => {
        seen.push(transaction.getStore());
        return database.db.query(...args);
      });
      await transaction.run('mine', () => feed.sync());
      expect(seen).toEqual([undefined]);
    });

    it('resolves after a failure, and reads go to the source until a poll succeeds', async () => {
      const { feed, reviews, line, errors } = await warm();
      for (const stars of [4, 5]) {
        await rate(stars);
        await fallBehind(feed, line);
        expect(await starsIn(reviews)).toBe(stars);
      }
      expect(errors).toMatchObject([{ code: 'FEED', cause: line.down }]);
      line.down = undefined;
      await feed.sync();
      await starsIn(reviews);
      expect(reviews.peek('id', 6).stars).toBe(5);
      await fallBehind(feed, line);
      expect(errors).toHaveLength(2);
    });

    it('resolves after two seconds, and a poll that began before the call does not mend that', async () => {
      fakeClock();
      const { feed, reviews, line } = await warm({ feedOptions: { maxLag: Infinity } });
      const [first, second, third] = [line.holdNext(), line.holdNext(), line.holdNext()];
      void feed.sync();
      await first.read;
      await rate(5);
      await elapse(500);
      const waiting = track(feed.sync());
      await elapse(1000);
      first.release();
      await second.read;
      await elapse(999);
      expect([waiting.state, reviews.peek('id', 6).stars]).toEqual(['pending', 3]);
      await elapse(1);
      expect([waiting.state, reviews.peek('id', 6)]).toEqual(['resolved', undefined]);
      expect(await starsIn(reviews)).toBe(5);

      second.release();
      third.release();
      await feed.sync();
      await starsIn(reviews);
      expect(reviews.peek('id', 6).stars).toBe(5);
    });
  });

  describe('without sync()', () => {
    it('applies a change at the next interval', async () => {
      fakeClock();
      const { reviews, line } = await warm({ feedOptions: { interval: '1s', maxLag: '5s' } });
      const dropped = new Promise((resolve) => reviews.on('change', resolve));
      await rate(5);
      await elapse(999);
      expect([await starsIn(reviews), line.polls]).toEqual([3, 0]);
      await elapse(1);
      expect(await dropped).toMatchObject({ cause: 'invalidate', before: { id: 6 } });
      expect(await starsIn(reviews)).toBe(5);
    });

    it('counts maxLag from when a poll began, and shows that lag', async () => {
      fakeClock();
      const { feed, reviews, line } = await warm({ feedOptions: { interval: 1e3, maxLag: 1500 } });
      const slow = line.holdNext();
      const synced = feed.sync();
      await slow.read;
      await rate(5);
      await elapse(900);
      line.down = new Error('away');
      slow.release();
      await synced;
      await elapse(600);
      expect([await starsIn(reviews), reviews.stats().feedLag]).toEqual([3, 1500]);
      await elapse(1);
      expect(await starsIn(reviews)).toBe(5);
    });

    it('serves within the ttl through an outage, if maxLag is Infinity', async () => {
      fakeClock();
      const feedOptions = { interval: '1m', maxLag: Infinity };
      const { reviews, line, errors } = await warm({ feedOptions, ttl: '10m' });
      line.down = new Error('away');
      await rate(5);
      await elapse(599_000);
      expect([await starsIn(reviews), errors.length]).toEqual([3, 1]);
      await elapse(1000);
      expect(await starsIn(reviews)).toBe(5);
    });

    it('begins to poll at the first read, and trusts nothing that was loaded before', async () => {
      const line = new Line(database.db);
      const feed = quietFeed(line);
      const { cache } = fedCache({ ...reviewOptions(database.db), feed: feed.table('reviews') });
      await feed.install();
      await settle();
      expect(line.polls).toBe(0);
      const first = line.holdNext();
      await Promise.all([starsIn(cache), first.read]);
      await rate(4);
      expect(await starsIn(cache)).toBe(4);
      await rate(5);
      first.release();
      await feed.sync();
      expect(await starsIn(cache)).toBe(5);
    });
  });

  describe('that is behind', () => {
    const stars = (row) => row.stars;
    const FACES = {
      get: ({ reviews }) => reviews.get('id', 6).then(stars),
      'another key': ({ reviews }) => reviews.get('slug', 'six').then(stars),
      getMany: async ({ reviews }) => stars((await reviews.getMany('id', [5, 6]))[1]),
      resolve: async ({ reviews }) => stars(await reviews.resolve('id', 6)),
      passthrough: ({ reviews }) => reviews.get('id', 6, { passthrough: true }).then(stars),
      'a loader': ({ loaders }) => loaders.id.load(6).then(stars),
      'the drop-in': ({ loader }) => loader.load(6).then(stars),
      'a list': async ({ reviews }) => stars((await reviews.get('shopId', 3))[0]),
      'a filtered list': async ({ reviews }) =>
        stars((await reviews.get('shopId', 3, { filter: { first: 1 } }))[0]),
      'an aggregate': ({ reviews }) => reviews.get('best', 3),
      'a connection': async ({ reviews }) => stars((await reviews.get('page', 3)).nodes[0]),
      'a batch function that reads the cache': async ({ reviews }) =>
        stars((await reviews.get('all', []))[0]),
    };

    /** A cache with every face, on a source that can fail, and hold back what it has read. */
    async function faces(options = {}) {
      const source = { down: undefined, hold: undefined };
      const load = async (values, call) => {
        const { down, hold } = source;
        if (down) throw down;
        const rows = await reviewOptions(database.db).load(values, call);
        hold?.read.open();
        await hold?.released.promise;
        return rows;
      };
      const ofShop = (answerOf) => ({
        per: 'shopId',
        load: async (shops) => [answerOf(await load(shops, { by: 'shopId' }))],
      });
      const line = new Line(database.db);
      const fed = await fedReviews(line, {
        load: { id: load, slug: load, shopId: load, all: async () => [await reviews.get('id', 6)] },
        aggregates: { best: ofShop((rows) => rows[0].stars) },
        connections: { page: ofShop((nodes) => ({ nodes })) },
        ...options,
      });
      const { reviews } = fed;
      const loader = new DataLoader(load, { shared: { cache: reviews, by: 'id' } });
      return { ...fed, line, source, loader, loaders: createLoaders(reviews) };
    }

    describe.each(Object.entries(FACES))('gives through %s', (_, read) => {
      it('nothing from memory, nor afterwards what it loaded meanwhile', async () => {
        const app = await faces();
        expect(await read(app)).toBe(3);
        await rate(4);
        await fallBehind(app.feed, app.line);
        expect(await read(app)).toBe(4);
        await rate(5);
        expect(await read(app)).toBe(5);
        await rate(1);
        app.line.down = undefined;
        await app.feed.sync();
        expect(await read(app)).toBe(1);
      });

      it.each([
        ['before', false],
        ['while', true],
      ])('nothing of a load that began %s it was', async (_, isBehind) => {
        const app = await faces({ batchWait: 1 });
        if (isBehind) await fallBehind(app.feed, app.line);
        const hold = { read: gate(), released: gate() };
        app.source.hold = hold;
        const early = read(app);
        await hold.read.promise;
        app.source.hold = undefined;
        await rate(5);
        await fallBehind(app.feed, app.line);
        expect(await read(app)).toBe(5);
        hold.released.open();
        await early;
      });

      it("the source's error, and no cached copy in its place", async () => {
        const app = await faces({ refresh: { after: 0, blockAfter: 0 } });
        await read(app);
        await fallBehind(app.feed, app.line);
        app.source.down = new Error('The source is down.');
        expect(await read(app).catch(() => undefined)).toBeUndefined();
        expect(app.reviews.stats()).toMatchObject({
          staleServed: 0,
          loadErrors: expect.toSatisfy(Boolean),
        });
      });
    });

    it('shows peek nothing, not even a missing marker', async () => {
      const { feed, reviews, line } = await warm();
      await reviews.get('id', 7);
      expect(reviews.peek('id', 7)).toBeNull();
      await database.run('INSERT INTO reviews VALUES (7, 1)');
      await fallBehind(feed, line);
      expect([reviews.peek('id', 6), reviews.peek('id', 7)]).toEqual([undefined, undefined]);
      expect((await reviews.get('id', 7)).id).toBe(7);
    });

    it('still batches the reads of one request', async () => {
      const { feed, reviews, line } = await warm();
      await fallBehind(feed, line);
      const { loads, loadedKeys } = reviews.stats();
      await Promise.all([1, 2, 2, 6].map((id) => reviews.get('id', id)));
      expect(reviews.stats()).toMatchObject({ loads: loads + 1, loadedKeys: loadedKeys + 3 });
    });

    it('leaves a primed row to its own loader', async () => {
      const { feed, reviews, line, loader } = await faces();
      await fallBehind(feed, line);
      loader.prime(6, { id: 6, stars: 1 });
      expect([(await loader.load(6)).stars, await starsIn(reviews)]).toEqual([1, 3]);
    });

    it('neither joins a refresh nor lets it bring the old row back', async () => {
      const { feed, reviews, line, source } = await faces({ refresh: { after: 0, batchSize: 1 } });
      await starsIn(reviews);
      const hold = { read: gate(), released: gate() };
      source.hold = hold;
      await vi.waitUntil(async () => (await starsIn(reviews)) && reviews.stats().refreshes);
      await hold.read.promise;
      source.hold = undefined;
      await rate(5);
      await fallBehind(feed, line);
      expect(await starsIn(reviews)).toBe(5);
      line.down = undefined;
      await feed.sync();
      hold.released.open();
      await settle();
      expect([reviews.peek('id', 6), await starsIn(reviews)]).toEqual([undefined, 5]);
    });
  });

  describe('at its end', () => {
    it('stops polling, leaves db open, and serves only until maxLag', async () => {
      fakeClock();
      const { feed, reviews, line } = await warm({ feedOptions: { interval: 100, maxLag: '2s' } });
      await Promise.all([feed.close(), feed.close()]);
      await rate(5);
      await elapse(2000);
      expect(await starsIn(reviews)).toBe(3);
      await elapse(1);
      expect([await starsIn(reviews), line.polls]).toEqual([5, 0]);
      expect(await failure(feed.ready())).toMatchObject({ code: 'CLOSED' });
    });

    it('lets go of those who wait for the next poll, and keeps its promise to them', async () => {
      const { feed, reviews, line, errors } = await warm();
      const running = line.holdNext();
      void feed.sync();
      await running.read;
      await rate(5);
      const waiting = track(feed.sync());
      await feed.close();
      await settle();
      expect([waiting.state, await starsIn(reviews), errors]).toEqual(['resolved', 5, []]);
    });

    it('stops polling once its last cache is closed', async () => {
      fakeClock();
      const { feed, reviews, line } = await warm({ feedOptions: { interval: 100 } });
      await reviews.close();
      await feed.sync();
      await elapse(1000);
      expect(line.polls).toBe(1);
    });

    it('keeps no process alive, between polls or in one that hangs', async () => {
      fakeClock();
      const started = [];
      const start = globalThis.setTimeout;
      vi.spyOn(globalThis, 'setTimeout').mockImplementation((...args) => {
        const timer = start(...args);
        // PGlite has timers of its own, for the server's alarms.
        if (new Error().stack.includes('at startTimer')) started.push(timer);
        return timer;
      });
      const cleared = vi.spyOn(globalThis, 'clearTimeout');
      onTestFinished(() => void vi.restoreAllMocks());
      const holdsProcess = () =>
        started
          .filter((timer) => !cleared.mock.calls.flat().includes(timer))
          .map((timer) => timer.hasRef());
      const { line } = await warm({ feedOptions: { interval: 100 } });
      await settle();
      expect(new Set(holdsProcess())).toEqual(new Set([false]));
      const hung = line.holdNext();
      await elapse(100);
      await hung.read;
      expect(new Set(holdsProcess())).toEqual(new Set([false]));
    });
  });
});
