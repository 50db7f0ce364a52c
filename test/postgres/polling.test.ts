import { postgresFeed } from 'keyloader/postgres';
import { describe, expect, it, onTestFinished, vi } from 'vitest';
import { settle, track } from '../support/async.js';
import { elapse } from '../support/clock.js';
import { describeOn, fedCache, fedReviews, poolOn, quietFeed, reviewOptions } from './databases.js';
import { fakeClock, Line } from './polls.js';

describeOn(['PostgreSQL'], 'a feed', (database) => {
  const rate = (stars) => database.elsewhere(`UPDATE reviews SET stars = ${stars} WHERE id = 6`);
  const starsIn = async (reviews) => (await reviews.get('id', 6, { context: {} })).stars;

  /** Review 6 is cached with three stars. */
  async function warm(feedOptions?) {
    const line = new Line(database.db);
    const fed = await fedReviews(line, { feedOptions });
    await starsIn(fed.reviews);
    await fed.feed.sync();
    line.polls = 0;
    return { ...fed, line };
  }

  /** Once a poll has succeeded, reads are hits again. */
  async function expectRecovery(reviews, stars) {
    const { hits } = reviews.stats();
    const isHit = async () => {
      expect(await starsIn(reviews)).toBe(stars);
      return reviews.stats().hits > hits;
    };
    for (let reads = 0; !(await isHit()); reads++) expect(reads).toBeLessThan(1000);
  }

  describe('makes a hit a miss', () => {
    it('if its poll fails, and recovers by itself', async () => {
      const { reviews, line, errors } = await warm();
      line.down = new Error('away');
      for (const stars of [4, 5]) {
        await rate(stars);
        expect(await starsIn(reviews)).toBe(stars);
      }
      line.down = undefined;
      await expectRecovery(reviews, 5);
      expect(errors).toMatchObject([{ code: 'FEED' }]);
    });

    it('if its poll takes two seconds, after which no read waits for the next', async () => {
      fakeClock();
      const { reviews, line, errors } = await warm();
      const [first, second] = [line.holdNext(), line.holdNext()];
      const answer = starsIn(reviews);
      const seen = track(answer);
      await first.read;
      await rate(4);
      await elapse(1999);
      expect([seen.state, reviews.stats().loads]).toEqual(['pending', 1]);
      await elapse(1);
      expect([await answer, await starsIn(reviews)]).toEqual([4, 4]);
      await second.read;
      await rate(5);
      expect(await starsIn(reviews)).toBe(5);
      second.release();
      await expectRecovery(reviews, 5);
      first.release();
      expect(errors).toMatchObject([{ message: expect.stringContaining('took over 2000 ms') }]);
    });

    it("at once, if polls fail and have not shown this process's write", async () => {
      fakeClock();
      const { feed, reviews, line } = await warm({ maxLag: Infinity });
      line.down = new Error('away');
      await database.run('UPDATE reviews SET stars = 5');
      expect(await starsIn(reviews)).toBe(5);
      await settle();
      line.down = undefined;
      const hung = line.holdNext();
      expect(await starsIn(reviews)).toBe(5);
      hung.release();
      await feed.sync();
      await expectRecovery(reviews, 5);
    });

    it('once it is closed, also one that is waiting', async () => {
      const { feed, reviews, line, errors } = await warm();
      const held = line.holdNext();
      const running = starsIn(reviews);
      await held.read;
      await rate(5);
      const waiting = starsIn(reviews);
      await feed.close();
      held.release();
      expect([await running, await waiting, await starsIn(reviews)]).toEqual([5, 5, 5]);
      expect([line.polls, errors]).toEqual([1, []]);
    });
  });

  it('lets a hit skip the wait within maxLag, and past it keeps what has not changed', async () => {
    fakeClock();
    const { reviews, line } = await warm({ maxLag: '2s' });
    await elapse(2001);
    expect([await starsIn(reviews), line.polls, reviews.stats().loads]).toEqual([3, 1, 1]);
    await rate(5);
    await elapse(2000);
    expect([await starsIn(reviews), line.polls]).toEqual([3, 1]);
    await elapse(1);
    expect([await starsIn(reviews), line.polls]).toEqual([5, 2]);
  });

  it('sends at most two statements a minute while it is idle, and loses nothing by that', async () => {
    fakeClock();
    const query = vi.fn((...args) => database.db.query(...args));
    const feed = postgresFeed({ db: { query } });
    onTestFinished(() => feed.close());
    const { cache } = fedCache({ ...reviewOptions(database.db), feed: feed.table('reviews') });
    await feed.install();
    await feed.ready();
    await starsIn(cache);
    const finish = async () => {
      for (const _ of ['the poll', 'the prune']) {
        await Promise.all(query.mock.results.map(({ value }) => value));
        await settle();
      }
    };
    await finish();
    query.mockClear();
    for (let minutes = 0; minutes < 12; minutes++) {
      await elapse(60_000);
      await finish();
    }
    const sent = query.mock.calls.map(([text]) => /feed_(poll|prune)/.exec(text)[1]);
    expect(sent).toEqual(Array(12).fill(['poll', 'prune']).flat());
    expect([await starsIn(cache), cache.stats().loads]).toEqual([3, 1]);
  });

  it('watches a table from whenever that has its trigger, whoever installs it', async () => {
    const { db, elsewhere } = database;
    const text =
      'SELECT r.id, name FROM reviews r JOIN shops s ON s.id = shop_id WHERE r.id = ANY($1)';
    const load = async (ids) => (await db.query(text, [ids])).rows;
    const { feed, reviews } = await fedReviews(db, { load });
    const read = async () => [(await reviews.get('id', 6)).name, reviews.peek('id', 6)?.name];
    const rename = (name) => elsewhere(`UPDATE shops SET name = '${name}'`);
    expect(await read()).toEqual(['Shop 3', undefined]);
    feed.watch('shops');
    await expect(feed.ready()).rejects.toThrow(/feed.watch: the table "shops" lacks a trigger/);
    await rename('Old');
    expect(await read()).toEqual(['Old', undefined]);
    await elsewhere(feed.sql());
    await vi.waitUntil(async () => (await read())[1] === 'Old', { interval: 0 });
    await rename('New');
    expect(await read()).toEqual(['New', 'New']);
  });

  it('may be one of two, on two databases, for both of which a hit waits', async () => {
    const { db, url, run } = database;
    await run('CREATE DATABASE second');
    onTestFinished(() => run('DROP DATABASE second (FORCE)'));
    const second = poolOn(url.replace(/postgres$/, 'second'));
    await second.query('CREATE TABLE bonus AS SELECT 0 AS stars');
    const lines = [new Line(db), new Line(second)];
    const feeds = lines.map((line) => quietFeed(line));
    const { cache, errors } = fedCache({
      name: 'Review',
      keys: { id: true },
      load: async (ids, call) => {
        const [bonus] = (await second.query('SELECT stars FROM bonus')).rows;
        const rows = await reviewOptions(db).load(ids, call);
        return rows.map((row) => ({ ...row, stars: row.stars + bonus.stars }));
      },
      feed: [feeds[0].table('reviews'), feeds[1].table('bonus', { related: {} })],
    });
    for (const feed of feeds) await feed.install();
    for (const feed of feeds) await feed.ready();
    await starsIn(cache);
    for (const line of lines) line.polls = 0;
    expect([await starsIn(cache), lines.map(({ polls }) => polls)]).toEqual([3, [1, 1]]);
    await second.query('UPDATE bonus SET stars = 10');
    expect(await starsIn(cache)).toBe(13);
    await rate(5);
    expect([await starsIn(cache), cache.stats().loads, errors]).toEqual([15, 3, []]);
  });

  it('goes on for the other caches when one is closed, and again for one that comes after the last', async () => {
    const { feed, reviews } = await warm();
    const another = () =>
      fedCache({ ...reviewOptions(database.db), feed: feed.table('reviews') }).cache;
    let previous = reviews;
    for (const [stars, overlaps] of [
      [4, true],
      [5, false],
    ]) {
      const early = overlaps && another();
      await previous.close();
      await feed.sync();
      const cache = early || another();
      await expectRecovery(cache, stars - 1);
      await rate(stars);
      expect(await starsIn(cache)).toBe(stars);
      previous = cache;
    }
  });
});

describeOn(['PGlite'], 'a feed', (database) => {
  it('takes 2,000 polls in a row for no transaction, though the clock counts milliseconds', async () => {
    const { feed, reviews, errors } = await fedReviews(database.db);
    await reviews.get('id', 1);
    for (let polls = 0; polls < 2000; polls++) {
      if (polls % 10 === 0) await database.elsewhere('SELECT pg_current_xact_id()');
      await feed.sync();
    }
    expect([reviews.peek('id', 1)?.id, errors]).toEqual([1, []]);
  });
});
