/** @module-tag slow */
import { afterAll, afterEach, beforeAll, describe, expect, test, vi } from 'vitest';
import { settle } from '../support/async.js';
import { hasRedis, startCluster, startRedis, until } from '../support/redis.js';
import { hasRelease, loadRelease } from '../support/released.js';
import { ReviewTable, reviewOptions } from '../support/reviews.js';
import { range } from '../support/source.js';
import { CLIENTS } from './clients.js';
import { admin, block, fleet, withTypes } from './fleet.js';

const BEAT = 60_000;
const servers = {};
let release;

beforeAll(async () => {
  if (!hasRedis) return;
  const starts = [startRedis(), startCluster(), hasRelease && loadRelease(import.meta.dirname)];
  const [single, cluster, built] = await Promise.all(starts);
  Object.assign(servers, { standalone: [single], cluster: cluster.nodes });
  release = built || undefined;
});
afterAll(async () => {
  release?.remove();
  await Promise.all(Object.values(servers).flatMap((nodes) => nodes.map((node) => node.stop())));
});
afterEach(() => vi.restoreAllMocks());

/** Takes over the timers of heartbeats, and gives a function that lets the next round happen. */
function rounds() {
  const due = [];
  const { setTimeout: real } = globalThis;
  vi.spyOn(globalThis, 'setTimeout').mockImplementation((task, delay, ...args) => {
    if (delay !== BEAT) return real(task, delay, ...args);
    due.push(task);
    return real(() => {}, 0);
  });
  return async (node) => {
    const before = node.tap.calls.length;
    const isHeard = () => node.tap.echoes >= node.tap.count('beat');
    for (const task of due.splice(0)) task();
    await until(async () => {
      await settle();
      return node.tap.underWay === 0 && isHeard();
    });
    return node.tap.calls.slice(before);
  };
}

describe.skipIf(!hasRedis)('the heartbeat of 50 types', () => {
  async function watching(topology, kind, tier = {}) {
    const round = rounds();
    const made = fleet(servers[topology], kind);
    const reader = await made.node({ tier: { heartbeat: BEAT, ...tier } });
    const types = await withTypes(reader, 49);
    const held = () => types.filter((type) => type.peek('id', 1)).length;
    await round(reader);
    return { ...made, reader, types, held, round: () => round(reader) };
  }

  async function loseMessage({ reader }, writer, name) {
    reader.tap.missesInvalidations = true;
    await writer.cacheOf({ name }).invalidate('id', 1);
    await until(() => reader.tap.lost > 0);
    reader.tap.missesInvalidations = false;
  }

  describe.each([
    ['standalone', 'ioredis 5', 1],
    ['standalone', 'node-redis 6', 1],
    ['cluster', 'ioredis 6', 3],
    ['cluster', 'node-redis 5', 3],
  ])('%s, through %s', (topology, kind, primaries) => {
    test('costs a call for each primary and one more, idle or not', async () => {
      const { node, types, round } = await watching(topology, kind);
      const calls = [...Array(primaries).fill('beat'), 'bulletin'];
      expect([await round(), await round()]).toEqual([calls, calls]);
      const writer = await node();
      for (const n of range(1, 5)) await writer.cacheOf({ name: `Type${n}` }).invalidate('id', 1);
      await until(() => types.slice(0, 5).every((type) => !type.peek('id', 1)));
      expect(await round()).toEqual(calls);
    });

    test('finds a lost message in the next round, whatever its type', async () => {
      const made = await watching(topology, kind);
      const writer = await made.node();
      await loseMessage(made, writer, 'Type40');
      if (topology === 'cluster') await until(() => writer.tap.count('post') > 0);
      await writer.quiet();
      await made.round();
      expect([made.types[39].peek('id', 1), made.held()]).toEqual([undefined, 48]);
    });

    test.skipIf(!hasRelease)('finds a lost message of the release as quickly', async () => {
      const made = await watching(topology, kind);
      const writer = await made.node({ release });
      await loseMessage(made, writer, 'Type40');
      if (topology === 'cluster') await until(() => writer.tap.count('post') > 0);
      await writer.quiet();
      await made.round();
      expect([made.types[39].peek('id', 1), made.held()]).toEqual([undefined, 48]);
      expect(await made.round()).toHaveLength(primaries + 1);
    });
  });

  test.skipIf(!hasRelease)('lets the release find a lost message of this one', async () => {
    const round = rounds();
    const { node } = fleet(servers.standalone);
    const [reader, writer] = [await node({ release, tier: { heartbeat: BEAT } }), await node()];
    const types = await withTypes(reader, 5);
    await round(reader);
    await loseMessage({ reader }, writer, 'Type4');
    await round(reader);
    expect(types.map((type) => type.peek('id', 1)?.id)).toEqual([1, 1, 1, undefined, 1]);
  });

  test('finds in one round that Redis has lost everything', async () => {
    const { round, held } = await watching('standalone');
    await servers.standalone[0].command('FLUSHALL');
    await round();
    expect(held()).toBe(0);
  });

  test('asks every type after a beat that did not come back, and keeps what is sound', async () => {
    const { reader, round, held } = await watching('standalone');
    reader.tap.deaf = true;
    await round();
    reader.tap.deaf = false;
    expect((await round()).filter((call) => call === 'beat')).toHaveLength(50);
    expect([held(), reader.errors]).toEqual([49, []]);
  });

  test('tells every type, and replaces the subscription once, when three do not', async () => {
    const { reader, round } = await watching('standalone');
    reader.tap.deaf = true;
    for (const _ of range(1, 3)) await round();
    expect(reader.errors).toEqual([]);
    reader.tap.deaf = false;
    await round();
    await reader.tier.ready();
    expect([reader.errors.length, reader.tap.duplicates]).toEqual([50, 2]);
  });

  test('lets no beat stand for the types of another primary', async () => {
    const { reader, round, prefix } = await watching('cluster');
    const logs = await (await admin(servers.cluster[0])).keys(`{${prefix}:*:log`);
    reader.tap.before = (operation) => {
      if (operation !== 'beat' || !logs.includes(reader.tap.sent.at(-1).keys[0])) return;
      reader.tap.echoes++;
      throw new Error('That node is down.');
    };
    for (const _ of range(1, 4)) await round();
    const told = reader.errors.map(({ message }) => `{${prefix}:${message.split(':')[0]}}:log`);
    expect(told.sort()).toEqual(logs.sort());
    expect([logs.length > 1, reader.tap.duplicates]).toEqual([true, 1]);
  });

  test.each([
    ['is evicted', (redis, key) => redis.del(key), 1],
    ['cannot be read', (redis, key) => redis.set(key, 'junk'), 2],
  ])('finds a lost message although the bulletin %s', async (_, harm, needed) => {
    const made = await watching('standalone');
    const writer = await made.node();
    await writer.users.invalidate('id', 1);
    await made.round();
    await loseMessage(made, writer, 'Type40');
    await harm(await admin(servers.standalone[0]), `{${made.prefix}:}:log`);
    for (const _ of range(1, needed)) await made.round();
    expect(made.held()).toBe(48);
    await writer.users.invalidate('id', 1);
  });

  test('reaches every log well before it would expire', async () => {
    const { reader, round } = await watching('standalone');
    reader.tap.sent = [];
    for (const _ of range(1, 21)) await round();
    const beats = reader.tap.sent.filter(({ operation }) => operation === 'beat');
    expect(new Set(beats.map(({ keys }) => keys[0])).size).toBe(50);
  });

  describe('with a process that was paused', () => {
    /** Time passes, and no timer fires. */
    function pause(ms) {
      const then = Date.now() + ms - performance.now();
      vi.spyOn(Date, 'now').mockImplementation(() => then + performance.now());
    }

    test('one beat keeps all types in use, and a pause costs them nothing', async () => {
      const { reader, round, held } = await watching('standalone');
      pause(2 * BEAT);
      expect(held()).toBe(49);
      pause(2 * BEAT);
      expect(held()).toBe(0);
      expect(await round()).toEqual(['beat', 'bulletin']);
      expect([held(), reader.errors]).toEqual([49, []]);
    });

    test('the first reads after a pause do not come from memory', async () => {
      const table = new ReviewTable();
      const { node } = fleet(servers.standalone, 'node-redis 6', reviewOptions(table));
      const [a, b] = [await node(), await node({ tier: { heartbeat: BEAT } })];
      const read = () => Promise.all(['id', 'shopId', 'count'].map((by) => b.users.get(by, 1)));
      await read();
      b.tap.deaf = true;
      table.rows().delete(1);
      await a.users.invalidate('id', 1);
      expect(await read()).toMatchObject([{ id: 1 }, { length: 3 }, 3]);
      pause(4 * BEAT);
      expect(await read()).toMatchObject([null, { length: 2 }, 2]);
    });

    test('nor does the first read after the event loop was blocked', async () => {
      const a = await fleet(servers.standalone).node({ tier: { heartbeat: '100ms' } });
      await until(async () => (await a.warm('id', 1)) === a.users.peek('id', 1));
      block(310);
      expect(a.users.resolve('id', 1)).toBeInstanceOf(Promise);
      await until(() => a.users.peek('id', 1));
    });

    test('a beat from before the pause says nothing about it', async () => {
      const round = rounds();
      const a = await fleet(servers.standalone).node({ tier: { heartbeat: BEAT } });
      await a.warm('id', 1);
      const echoed = round(a);
      pause(4 * BEAT);
      await echoed;
      expect(a.users.peek('id', 1)).toBeUndefined();
    });
  });
});

describe.skipIf(!hasRedis)('a busy event loop', () => {
  test.each([
    ...Object.keys(CLIENTS).map((kind) => [kind, 'standalone', {}]),
    ['ioredis 5', 'standalone', { enableAutoPipelining: true }],
    ['ioredis 6', 'cluster', { enableAutoPipelining: true }],
    ['node-redis 5', 'cluster', {}],
  ])('is no outage of Redis through %s, %s, %o', async (kind, topology, client) => {
    const { node } = fleet(servers[topology], kind);
    const [a, b] = [await node(), await node({ client, tier: { timeout: '300ms' } })];
    await a.warm('id', 1);
    const sent = b.users.invalidate('id', 2);
    block(320);
    await sent;
    // Just after the tier has handed the call to the client, which has yet to write it.
    b.tap.before = (operation) => {
      if (operation === 'read' && b.tap.count('read') === 1) process.nextTick(block, 320);
    };
    await b.users.get('login', 'user1');
    expect([b.source.calls, b.errors]).toEqual([[], []]);
  });
});
