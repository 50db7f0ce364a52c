import { createHash } from 'node:crypto';
import { deserialize, serialize } from 'node:v8';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { gate } from '../support/async.js';
import { hasRedis, startRedis, until } from '../support/redis.js';
import { ids, range, user } from '../support/source.js';
import { admin, fleet, KEYS, recordKeys } from './fleet.js';

describe.skipIf(!hasRedis)('sharing rows through Redis', () => {
  let server;
  beforeAll(async () => {
    server = await startRedis();
  });
  afterAll(() => server.stop());
  const start = (shared?) => fleet([server], 'ioredis 5', shared);

  /** Makes every record of a fleet as old as if it had been loaded that much earlier. */
  async function age(prefix, by) {
    const redis = await admin(server);
    for (const key of await recordKeys(redis, prefix)) {
      const fields = (await redis.get(key)).split(' ').slice(2);
      for (const at of [3, 4]) fields[at] = String(Number(fields[at]) - by);
      const record = fields.join(' ');
      const sum = createHash('sha1').update(key.split(':').at(-1) + record);
      await redis.set(key, `1 ${sum.digest('hex').slice(0, 8)} ${record}`, 'KEEPTTL');
    }
  }

  describe('reads', () => {
    test('scopes, argument sets and filters have records of their own', async () => {
      const [a, b] = await start({ scope: (context) => context }).nodes(2);
      const first = { context: 'x', args: { lang: 'fr' }, filter: { first: 2 } };
      await a.warm('team', 1, first);
      expect(ids(await b.users.get('team', 1, first))).toEqual([1, 3]);
      expect(b.source.calls).toEqual([]);
      const others = [{ context: 'y' }, { args: { lang: 'de' } }, { filter: { first: 3 } }];
      for (const other of others) await b.users.get('team', 1, { ...first, ...other });
      expect(b.source.calls).toHaveLength(3);
    });

    test('the rows of a list are found by their own keys, but make no other list', async () => {
      const [a, b] = await start().nodes(2);
      await a.warm('team', 1, { filter: { first: 2 } });
      expect(await b.users.get('login', 'user3')).toMatchObject({ id: 3 });
      expect(b.source.calls).toEqual([]);
      expect(await b.users.get('team', 1)).toHaveLength(10);
    });

    test('a list from a join table is shared, and goes with any of its rows', async () => {
      const load = async (teams) => teams.map(() => [user(2), user(1)]);
      const [a, b, c] = await start({ load }).nodes(3);
      await a.warm('team', 5);
      expect(ids(await b.users.get('team', 5))).toEqual([2, 1]);
      await c.users.invalidate('login', 'user1');
      await c.users.get('team', 5);
      expect([b.users.stats().loads, c.users.stats().loads]).toEqual([0, 1]);
    });

    test('a list of 9,000 rows, more than Lua can unpack, is shared and checked', async () => {
      const { db, nodes } = start({ keys: { id: true, team: { unique: false } } });
      for (const id of range(101, 9100)) db.put({ id, team: 9 });
      const [a, b, c] = await nodes(3);
      // It names another team, so only a row's own mark can reach the list.
      const report = ({ users }, id) =>
        users.invalidateEntity({ id, team: 1 }, { before: { id, team: 1 } });
      await a.warm('team', 9);
      await report(a, 1);
      expect(ids(await b.users.get('team', 9))).toEqual(range(101, 9100));
      await report(c, 9100);
      await c.users.get('team', 9);
      expect([b.source.calls.length, c.source.calls.length]).toEqual([0, 1]);
      expect([...a.errors, ...b.errors, ...c.errors]).toEqual([]);
    });

    test('a list of over 20,000 rows stays out of Redis', async () => {
      const load = async () => range(1, 20_001).map((id) => ({ id, team: 1 }));
      const { node, prefix } = start({ load });
      const a = await node();
      expect(await a.warm('team', 1)).toHaveLength(20_001);
      expect([await recordKeys(await admin(server), prefix), a.errors]).toEqual([[], []]);
    });

    test('one read takes at most 20,000 rows of lists, and the rest from the source', async () => {
      const members = range(1, 5001).map((id) => ({ id }));
      const asked = [];
      const load = async (teams) => teams.map((team) => asked.push(team) && members);
      const [a, b] = await start({ load, keys: { id: true, team: { unique: false } } }).nodes(2);
      await a.users.getMany('team', [1, 2, 3, 4]);
      await a.quiet();
      const lists = await b.users.getMany('team', [1, 2, 3, 4]);
      expect(lists.map((list) => list.length)).toEqual(Array(4).fill(5001));
      expect(asked).toEqual([1, 2, 3, 4, 4]);
    });

    test('the reader does not wait for the write', async () => {
      const a = await start().node();
      const held = gate();
      a.tap.before = (operation) => operation === 'write' && held.promise;
      expect(await a.users.get('id', 1)).toMatchObject({ id: 1 });
      expect(a.tap.underWay).toBe(1);
      held.open();
    });

    test('a hit in memory does not reach Redis', async () => {
      const a = await start().node();
      const row = await a.warm('id', 1);
      const calls = a.tap.calls.length;
      expect(a.users.resolve('login', 'user1')).toBe(row);
      expect(a.tap.calls).toHaveLength(calls);
    });

    test('passthrough and bypass reads skip the tier', async () => {
      const a = await start({ bypass: (context) => context === 'transaction' }).node();
      await a.warm('id', 1, { passthrough: true });
      await a.warm('id', 2, { context: 'transaction' });
      expect([a.tap.count('read'), a.tap.count('write')]).toEqual([0, 0]);
    });

    test('a hit beside a failed load marks nothing missing', async () => {
      const [a, b] = await start({ missingTtl: '1m' }).nodes(2);
      await a.warm('id', 1);
      b.source.down = new Error('down');
      expect(await b.users.getMany('id', [1, 2])).toMatchObject([{ id: 1 }, b.source.down]);
      await b.quiet();
      expect(b.users.peek('id', 2)).toBeUndefined();
      expect(await a.users.get('id', 2)).toMatchObject({ id: 2 });
    });

    test('every key expires, whatever the ttl', async () => {
      const { node, prefix, log } = start({ ttl: Infinity, missingTtl: Infinity });
      const a = await node();
      await a.warm('team', 1);
      await a.warm('id', 99);
      await a.users.invalidate('id', 2);
      const redis = await admin(server);
      const lives = await Promise.all((await recordKeys(redis, prefix)).map((k) => redis.pttl(k)));
      expect(lives).toHaveLength(32);
      expect(Math.min(...lives)).toBeGreaterThan(0);
      expect(await redis.pttl(log)).toBeGreaterThan(29 * 86_400_000);
    });

    test('with a ttl of 0 nothing is stored', async () => {
      const { node, prefix } = start({ ttl: 0 });
      await (await node()).warm('team', 1);
      expect(await recordKeys(await admin(server), prefix)).toEqual([]);
    });
  });

  describe('ages', () => {
    const MINUTE = 60_000;
    function refreshing() {
      const clock = { time: 0 };
      const refresh = { after: ['2m', '2m'], batchWait: 0 };
      return { clock, ...start({ refresh, now: () => clock.time }) };
    }
    async function refreshed(node, by, value) {
      const looked = () => node.users.stats().tierHits + node.users.stats().tierMisses;
      const before = looked();
      await node.users.get(by, value);
      await until(() => looked() > before);
      await node.quiet();
    }

    test('a copy has only the time that it had left', async () => {
      const { clock, nodes, prefix } = refreshing();
      const [a, b] = await nodes(2);
      await a.warm('id', 1);
      await age(prefix, 6 * MINUTE);
      await b.users.get('login', 'user1');
      clock.time = 3 * MINUTE;
      expect(b.users.peek('id', 1)).toBeDefined();
      clock.time = 4 * MINUTE;
      expect(b.users.peek('id', 1)).toBeUndefined();
      expect(a.users.peek('id', 1)).toBeDefined();
    });

    test('of three processes, only the first asks the source for a refresh', async () => {
      const { clock, nodes, prefix, db } = refreshing();
      const all = await nodes(3);
      for (const node of all) await node.warm('id', 1);
      db.put({ id: 1, name: 'new' });
      clock.time = 3 * MINUTE;
      await age(prefix, 3 * MINUTE);
      for (const node of all) await refreshed(node, 'id', 1);
      expect(all.map(({ users }) => users.peek('id', 1).name)).toEqual(['new', 'new', 'new']);
      expect(all.map(({ source }) => source.calls.length)).toEqual([2, 0, 0]);
    });

    test('when the source fails, an older record is the fallback, and is counted', async () => {
      const { clock, nodes, prefix, db } = refreshing();
      const [a, b] = await nodes(2);
      await b.warm('id', 1);
      db.put({ id: 1, name: 'newer' });
      clock.time = 3 * MINUTE;
      await age(prefix, 3 * MINUTE);
      await a.warm('id', 1);
      await refreshed(a, 'id', 1);
      clock.time = 6 * MINUTE;
      await age(prefix, 3 * MINUTE);
      b.source.down = new Error('down');
      await refreshed(b, 'id', 1);
      expect(b.users.peek('id', 1)).toMatchObject({ name: 'newer' });
      expect(b.users.stats()).toMatchObject({ tierFallbacks: 1, staleServed: 1 });
      expect(b.errors).toEqual([b.source.down]);
    });

    test('a row that a refresh finds gone goes from Redis, its lists and other processes', async () => {
      const { clock, nodes, prefix, db } = refreshing();
      const [a, b, c] = await nodes(3);
      await a.warm('team', 1);
      await b.warm('id', 1);
      db.rows.delete(1);
      clock.time = 3 * MINUTE;
      await age(prefix, 3 * MINUTE);
      await refreshed(a, 'id', 1);
      await b.dropped('id', 1);
      expect(await c.users.get('login', 'user1')).toBeNull();
      expect(ids(await c.users.get('team', 1))).not.toContain(1);
    });

    test('a row that a passthrough finds gone goes from Redis', async () => {
      const { nodes, db } = start();
      const [a, b] = await nodes(2);
      await a.warm('id', 1);
      db.rows.delete(1);
      await a.warm('login', 'user1', { passthrough: true });
      expect(await b.users.get('id', 1)).toBeNull();
    });

    test('a refresh that finds new key values frees the old ones', async () => {
      const { clock, nodes, prefix, db } = refreshing();
      const [a, b] = await nodes(2);
      await a.warm('team', 1);
      db.put({ id: 1, login: 'renamed', team: 0 });
      clock.time = 3 * MINUTE;
      await age(prefix, 3 * MINUTE);
      await refreshed(a, 'id', 1);
      expect(await b.users.get('login', 'renamed')).toMatchObject({ id: 1 });
      expect(b.source.calls).toEqual([]);
      expect(await b.users.get('login', 'user1')).toBeNull();
      expect(ids(await b.users.get('team', 1))).not.toContain(1);
    });

    test('of two loads, the one begun later stays, whichever lands last', async () => {
      const { nodes, db } = start();
      const [a, b, c] = await nodes(3);
      a.source.hold();
      const slow = a.users.get('id', 1);
      await until(() => a.source.calls.length === 1);
      db.put({ id: 1, name: 'new' });
      await b.warm('id', 1);
      a.source.releaseAll();
      await slow;
      await a.quiet();
      expect(await c.users.get('id', 1)).toMatchObject({ name: 'new' });
      expect(c.source.calls).toEqual([]);
    });
  });

  describe('types', () => {
    class Money {
      cents = 5;
    }

    test('the default codec keeps what JSON loses', async () => {
      const row = {
        ...JSON.parse('{"id":1,"__proto__":{"admin":true}}'),
        ...{ at: new Date(5), big: 2n ** 70n, bytes: Buffer.from([0, 255]), none: null },
        ...{ map: new Map([[1, new Set(['\ud800'])]]), text: 'é 😀\n' },
      };
      const [a, b] = await start({ load: async () => [row] }).nodes(2);
      await a.warm('id', 1);
      const copy = await b.users.get('id', 1);
      expect(copy).not.toBe(row);
      expect(copy).toStrictEqual(row);
      expect([Object.hasOwn(copy, '__proto__'), copy.admin]).toEqual([true, undefined]);
    });

    test('a row that it cannot keep stays out, with one error that points to codec', async () => {
      const { nodes, db } = start();
      for (const id of [1, 3]) db.put({ id, price: new Money() });
      const [a, b] = await nodes(2);
      await a.warm('team', 1);
      await a.users.invalidate('id', 3);
      await a.warm('id', 3);
      expect(a.errors).toMatchObject([{ code: 'TIER' }]);
      expect(a.errors[0].message).toMatch(/^User: .*an instance of Money.*codec/);
      expect((await b.users.getMany('id', [1, 5]))[0].price).toBeInstanceOf(Money);
      expect(b.source.asked).toEqual([[1]]);
      expect(await b.users.get('team', 1)).toHaveLength(10);
    });

    test('a codec carries class instances, and other codecs miss its records', async () => {
      const codec = {
        encode: serialize,
        decode: (bytes) => ({ ...deserialize(bytes), price: new Money() }),
      };
      const { node, nodes, db } = start();
      db.put({ id: 1, price: new Money() });
      const [a, b] = await nodes(2, { tier: { codec } });
      await a.warm('id', 1);
      expect((await b.users.get('id', 1)).price).toBeInstanceOf(Money);
      const plain = await node();
      await plain.users.get('id', 1);
      expect([b.source.calls.length, plain.source.calls.length, a.errors]).toEqual([0, 1, []]);
    });
  });

  describe('deploys', () => {
    test('versions share invalidations, never rows', async () => {
      const { node, db } = start();
      const [old, next] = [await node(), await node({ tier: { version: 2 } })];
      await old.warm('id', 1);
      await old.warm('id', 2);
      await next.warm('id', 1);
      expect(next.source.asked).toEqual([[1]]);
      db.put({ id: 1, name: 'new' });
      await next.users.invalidate('id', 1);
      await old.dropped('id', 1);
      expect(old.users.peek('id', 2)).toBeDefined();
      expect(await old.users.get('id', 1)).toMatchObject({ name: 'new' });
    });

    test('an invalidation by a key that the other release lacks reaches it', async () => {
      const { node, db } = start();
      const { login: _, ...fewer } = KEYS;
      const [old, next] = [await node({ keys: fewer }), await node()];
      await old.warm('id', 1);
      db.put({ id: 1, name: 'new' });
      await next.users.invalidate('login', 'user1');
      await old.dropped('id', 1);
      // Its own later invalidations must not make the record valid again.
      await old.users.invalidate('id', 2);
      expect(await old.users.get('id', 1)).toMatchObject({ name: 'new' });
    });

    test('an insert by a release that lacks a key takes the markers of that key', async () => {
      const { node, db } = start({ missingTtl: '1m' });
      const [old, next] = [await node({ keys: { id: true } }), await node()];
      await next.warm('login', 'user50');
      await old.users.invalidateEntity(db.put(user(50)));
      await next.dropped('login', 'user50');
      expect(await next.users.get('login', 'user50')).toMatchObject({ id: 50 });
    });

    test('prefixes and type names cannot be made to meet', async () => {
      const { node, prefix } = start();
      const a = await node({ name: 'b:User', tier: { prefix } });
      const b = await node({ name: 'User', tier: { prefix: `${prefix}:b` } });
      await a.warm('id', 1);
      await b.warm('id', 1);
      expect(b.source.calls).toHaveLength(1);
    });
  });
});
