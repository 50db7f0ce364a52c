// @module-tag slow
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { gate } from '../support/async.js';
import { hasRedis, startRedis, until } from '../support/redis.js';
import { ids, range } from '../support/source.js';
import { admin, fleet, recordKeys } from './fleet.js';

const MIB = 2 ** 20;
const KEYS = { id: true, team: { unique: false } };
const bytesOf = (value) => Buffer.byteLength([value].flat(3).join(''));

/** A call also carries key names and times, which are not counted against its limit. */
function expectBounded(...nodes) {
  const calls = nodes.flatMap(({ tap }) => tap.sent);
  const sizes = calls.flatMap(({ keys, args, reply }) => [bytesOf([keys, args]), bytesOf(reply)]);
  expect(Math.max(...sizes)).toBeLessThan(1.05 * MIB);
  const counts = calls.map(({ keys, args }) => keys.length + args.length);
  expect(Math.max(...counts)).toBeLessThan(3990);
}

describe.skipIf(!hasRedis)('the size of a call', () => {
  let server;
  beforeAll(async () => {
    server = await startRedis();
  });
  afterAll(() => server.stop());
  const start = (shared?, kind?) => fleet([server], kind, { keys: KEYS, ...shared });

  describe('large rows', () => {
    test.each([
      ['ioredis 6', 'id', range(101, 130), 'x'.repeat(200_000)],
      ['node-redis 5', 'id', range(101, 130), '€'.repeat(70_000)],
      ['node-redis 6', 'team', [5, 6], 'x'.repeat(200_000)],
    ])('are shared in parts through %s, by %s', async (kind, by, values, body) => {
      const { db, nodes } = start({}, kind);
      for (const id of range(101, 130)) db.put({ id, team: 5 + (id % 2), body });
      const [a, b] = await nodes(2);
      const loaded = await a.users.getMany(by, values);
      await a.quiet();
      expect(await b.users.getMany(by, values)).toEqual(loaded);
      expect([b.source.calls, a.errors, b.errors]).toEqual([[], [], []]);
      expectBounded(a, b);
    });

    test('count against a call that replaces them with small ones', async () => {
      const { db, nodes } = start();
      const all = range(101, 120);
      for (const id of all) db.put({ id, body: 'x'.repeat(200_000) });
      const [a, b, c] = await nodes(3);
      await a.users.getMany('id', all);
      await a.quiet();
      for (const id of all) db.put({ id, body: 'small' });
      await b.users.invalidateAll();
      await b.users.getMany('id', all);
      await b.quiet();
      expect(b.tap.count('write')).toBe(4);
      expect(await c.users.getMany('id', all)).toMatchObject(all.map(() => ({ body: 'small' })));
      expect(c.source.calls).toEqual([]);
    });

    test('that take too long come from the source, and that is no outage', async () => {
      const { db, node } = start();
      const all = range(101, 112);
      for (const id of all) db.put({ id, body: 'x'.repeat(200_000) });
      const [a, b] = [await node(), await node({ tier: { timeout: '1s' } })];
      await Promise.all([a.users.getMany('id', all), a.users.get('id', 1)]);
      await a.quiet();
      const held = gate();
      b.tap.before = (operation) =>
        operation === 'read' && b.tap.count('read') === 2 && held.promise;
      expect(ids(await b.users.getMany('id', all))).toEqual(all);
      held.open();
      await b.warm('id', 1);
      expect([b.source.asked, b.tap.count('read'), b.errors]).toEqual([[all.slice(5)], 3, []]);
    });
  });

  describe('over the limit', () => {
    const huge = 'x'.repeat(MIB);
    const summary = (kind, answer) => ({
      [kind]: { it: { per: 'team', load: async (teams) => teams.map(answer) } },
    });
    const rows = (count, body) => range(101, 100 + count).map((id) => ({ id, team: 5, body }));
    const page = (nodes, more) => () => ({ edges: nodes.map((node) => ({ node })), ...more });

    test.each([
      ['a row', 'id', { load: async (ids) => ids.map((id) => ({ id, huge })) }],
      ['a row', 'team', { load: async () => rows(1, huge) }],
      ['a list', 'team', { load: async () => rows(25, 'x'.repeat(200_000)) }],
      ['a list', 'it', summary('connections', page(rows(25, 'x'.repeat(200_000))))],
      ['an aggregate or a connection', 'it', summary('aggregates', () => huge)],
      ['an aggregate or a connection', 'it', summary('connections', page([], { huge }))],
    ])('%s, read by %s, stays out with one error', async (what, by, options) => {
      const { node, prefix } = start(options);
      const a = await node();
      const first = await a.warm(by, 5);
      expect(a.users.peek(by, 5)).toBe(first);
      await a.users.invalidateAll();
      await a.warm(by, 5);
      expect(await recordKeys(await admin(server), prefix)).toEqual([]);
      const message = new RegExp(`^User: ${what} of \\d+ bytes stays out.* limit is \\d+`);
      expect(a.errors).toMatchObject([{ code: 'TIER', message: expect.stringMatching(message) }]);
      expectBounded(a);
    });

    test('a row that has outgrown it leaves no older copy, and its batch is shared', async () => {
      const clock = { time: 0 };
      const { db, node } = start({
        refresh: { after: [1, 1], batchWait: 0 },
        now: () => clock.time,
      });
      const [a, b] = [await node(), await node()];
      await a.warm('id', 1);
      db.put({ id: 1, huge });
      await until(async () => {
        clock.time += 10;
        return (await a.warm('id', 1)).huge;
      });
      await a.warm('team', 1);
      expect(await b.users.getMany('id', [1, 3])).toMatchObject([{ huge }, { id: 3 }]);
      expect(b.source.asked).toEqual([[1]]);
    });

    test('a list of 100,000 rows is still refused if it was overtaken', async () => {
      const held = gate();
      const load = () => held.promise.then(() => rows(100_000));
      const [a, b] = await start({ load, maxEntries: 200_000 }).nodes(2);
      b.tap.deaf = true;
      const slow = b.users.get('team', 5);
      await until(() => b.users.stats().loads === 1);
      await a.users.invalidate('id', 100_100);
      held.open();
      await slow;
      await b.quiet();
      expect([b.users.peek('team', 5), b.tap.count('write')]).toEqual([undefined, 2]);
      expectBounded(b);
    });
  });

  describe('invalidations', () => {
    test.each(['ioredis 5', 'node-redis 6'])('of one tick are merged, through %s', async (kind) => {
      const { db, nodes } = start({}, kind);
      for (const id of [5000, 10_100]) db.put({ id });
      const [a, b, c] = await nodes(3);
      for (const id of [1, 5000, 10_100]) await b.warm('id', id);
      await Promise.all(range(101, 10_100).map((id) => a.users.invalidate('id', id)));
      expect(a.tap.count('invalidate')).toBe(6);
      await c.users.getMany('id', [1, 5000, 10_100]);
      expect(c.source.asked).toEqual([[5000, 10_100]]);
      await b.dropped('id', 10_100);
      expect([b.users.stats().size, a.errors]).toEqual([1, []]);
      expectBounded(a);
    });

    test('the first of a tick does not wait for the rest', async () => {
      const a = await start().node();
      const sent = [1, 2, 3].map((id) => a.users.invalidate('id', id));
      expect(a.tap.count('invalidate')).toBe(1);
      await Promise.all(sent);
      expect(a.tap.count('invalidate')).toBe(2);
    });

    test('that were merged all reject if a part fails, and are all sent again', async () => {
      const [a, b] = await start().nodes(2);
      await b.warm('id', 20);
      a.tap.before = (operation) =>
        operation === 'invalidate' &&
        a.tap.count(operation) === 3 &&
        Promise.reject(new Error('no'));
      const sent = range(20, 5000).map((id) => a.users.invalidate('id', 5020 - id));
      const [, ...merged] = await Promise.allSettled(sent);
      expect(new Set(merged.map(({ reason }) => reason?.code))).toEqual(new Set(['TIER']));
      await b.dropped('id', 20);
    });

    test('a read behind many of them is no outage', async () => {
      const a = await start().node({ tier: { timeout: '1s' } });
      const slowly = () => new Promise((resolve) => setTimeout(resolve, 300));
      a.tap.before = (operation) => operation === 'invalidate' && slowly();
      const sent = Promise.all(range(101, 8100).map((id) => a.users.invalidate('id', id)));
      expect(await a.users.get('id', 1)).toMatchObject({ id: 1 });
      await sent;
      expect([a.tap.count('read'), a.errors]).toEqual([0, []]);
    });

    test('long key values are split by their bytes', async () => {
      const a = await start().node();
      const values = range(100, 600).map((n) => `${n}x`.repeat(1000));
      await Promise.all(values.map((id) => a.users.invalidate('id', id)));
      expect(a.tap.count('invalidate')).toBe(9);
      expectBounded(a);
    });

    test('over 100,000 become invalidateAll', async () => {
      const [a, b] = await start().nodes(2);
      await b.warm('id', 1);
      await Promise.all(range(101, 100_200).map((id) => a.users.invalidate('id', id)));
      await b.dropped('id', 1);
      expect(a.tap.count('invalidate')).toBe(2);
      expectBounded(a);
    });
  });
});
