import { buildSchema, graphql, print } from 'graphql';
import { cacheTypeDefs, createSchemaCache } from 'keyloader/graphql';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { gate, settle } from '../support/async.js';
import { hasRedis, startRedis, until } from '../support/redis.js';
import { ids, range, user } from '../support/source.js';
import { admin, fleet, recordKeys } from './fleet.js';

describe.skipIf(!hasRedis)('invalidation through Redis', () => {
  let server;
  beforeAll(async () => {
    server = await startRedis();
  });
  afterAll(() => server.stop());
  const start = (shared?) => fleet([server], 'node-redis 6', shared);
  const writerOf = (db, more = {}) => ({
    save: async (rows) => rows.map((row) => db.put(row)),
    remove: async (values) => {
      for (const id of values) db.rows.delete(id);
    },
    ...more,
  });

  /** Every way to tell of a change to user 1. */
  const WAYS = {
    'invalidate by id': (users) => users.invalidate('id', 1),
    'invalidate by login': (users) => users.invalidate('login', 'user1'),
    invalidateEntity: (users, row) => users.invalidateEntity(row),
    invalidateAll: (users) => users.invalidateAll(),
    set: (users, row) => users.set(row),
    save: (users, row) => users.save(row),
    update: (users, row) => users.update('id', 1, () => row),
  };

  describe.each(Object.entries(WAYS))('%s', (_, tell) => {
    test('reaches Redis and other processes, under every key and in lists', async () => {
      const { db, node, nodes } = start();
      const [a, [b, c]] = [await node({ writer: writerOf(db) }), await nodes(2)];
      await b.warm('team', 1);
      await tell(a.users, db.put({ id: 1, name: 'new' }));
      expect(await c.warm('email', 'user1@example.com')).toMatchObject({ name: 'new' });
      expect((await c.users.get('team', 1))[0]).toMatchObject({ name: 'new' });
      await b.dropped('id', 1);
      expect(b.users.peek('team', 1)).toBeUndefined();
    });

    test.each([
      ['email', 'user1@example.com'],
      ['team', 1],
    ])('bars a slow load by %s from Redis and from its own memory', async (by, value) => {
      const { db, node, nodes } = start();
      const [a, [b, c]] = [await node({ writer: writerOf(db) }), await nodes(2)];
      b.tap.deaf = true;
      b.source.hold();
      const slow = b.users.get(by, value);
      await until(() => b.source.calls.length === 1);
      await tell(a.users, db.put({ id: 1, name: 'new' }));
      b.source.releaseAll();
      await slow;
      await b.quiet();
      expect([b.users.peek(by, value), b.users.peek('id', 1)]).toEqual([undefined, undefined]);
      expect([await c.users.get(by, value)].flat()[0]).toMatchObject({ name: 'new' });
    });
  });

  test('remove reaches Redis and other processes', async () => {
    const { db, node } = start();
    const [a, b] = [await node({ writer: writerOf(db) }), await node()];
    await b.warm('id', 1);
    await a.users.remove('id', 1);
    await b.dropped('id', 1);
    expect(await b.users.get('login', 'user1')).toBeNull();
  });

  test('a write behind reaches the others once it is flushed', async () => {
    const { db, node } = start();
    const [a, b] = [await node({ writer: writerOf(db, { behind: { wait: '1h' } }) }), await node()];
    await a.users.save(user(1, { name: 'new' }));
    expect((await b.warm('id', 1)).name).toBeUndefined();
    await a.users.flush();
    await b.dropped('id', 1);
    expect(await b.users.get('id', 1)).toMatchObject({ name: 'new' });
  });

  test('@cacheInvalidate has reached Redis when the mutation answers', async () => {
    const { db, nodes } = start({ keys: { id: true, login: true } });
    const [a, b, c] = await nodes(3);
    const typeDefs = `${print(cacheTypeDefs)}
      type User { id: ID! @cacheKey, login: String! @cacheKey }
      type Query { user(id: ID!): User @cacheLoad }
      type Mutation { rename: User @cacheInvalidate }`;
    const defaults = { scope: 'global', tier: a.tier };
    const cache = createSchemaCache({ defaults, types: { User: { load: a.source.load } } });
    const unapplied = buildSchema(typeDefs);
    unapplied.getMutationType().getFields().rename.resolve = () => db.put({ id: 1, login: 'new' });
    await b.warm('id', 1);
    await b.warm('id', 2);
    const result = await graphql({
      schema: cache.apply(unapplied, { guard: 'public' }),
      source: 'mutation { rename { login } }',
    });
    expect(result).toEqual({ data: { rename: { login: 'new' } } });
    expect(await c.users.getMany('id', [1, 2])).toMatchObject([{ login: 'new' }, { id: 2 }]);
    expect(c.source.asked).toEqual([[1]]);
    await b.dropped('login', 'user1');
  });

  test('the sender keeps the row that it has set', async () => {
    const [a, b] = await start().nodes(2);
    await a.warm('id', 2);
    const row = user(1, { team: 1 });
    await a.users.set(row);
    await b.users.invalidate('id', 2);
    await a.dropped('id', 2);
    expect(a.users.peek('id', 1)).toBe(row);
  });

  test('two caches of one name on one tier hear each other', async () => {
    const a = await start().node();
    const twin = a.cacheOf();
    await a.warm('id', 1);
    await twin.invalidate('id', 1);
    await a.dropped('id', 1);
    await twin.close();
    await a.warm('id', 1);
    expect([a.source.asked, a.errors]).toEqual([[[1], [1]], []]);
  });

  test('an insert takes the markers and the lists that the row joins', async () => {
    const { db, nodes } = start({ missingTtl: '1m' });
    const [a, b, c] = await nodes(3);
    await a.warm('login', 'user50');
    await a.warm('team', 1);
    await a.warm('team', 0);
    await b.users.invalidateEntity(db.put(user(50, { team: 1 })));
    expect(await c.users.get('login', 'user50')).toMatchObject({ id: 50 });
    expect((await c.users.getMany('team', [0, 1])).map(ids)[1]).toContain(50);
    expect(c.source.asked).toEqual([['user50'], [1]]);
  });

  test('a slow load cannot store a marker for a row inserted meanwhile', async () => {
    const { db, nodes } = start({ missingTtl: '1m' });
    const [a, b] = await nodes(2);
    b.tap.deaf = true;
    b.source.hold();
    const slow = b.users.get('login', 'user50');
    await until(() => b.source.calls.length === 1);
    db.put(user(50));
    await a.users.invalidate('id', 50);
    b.source.releaseAll();
    expect(await slow).toBeNull();
    await b.quiet();
    expect(await b.users.get('login', 'user50')).toMatchObject({ id: 50 });
  });

  test('a row that leaves one page shifts the next', async () => {
    const { db, nodes } = start();
    const [a, b, c] = await nodes(3);
    const page = { filter: { skip: 2, first: 2 } };
    expect(ids(await a.warm('team', 1, page))).toEqual([5, 7]);
    db.rows.delete(1);
    await b.users.invalidate('id', 1);
    expect(ids(await c.users.get('team', 1, page))).toEqual([7, 9]);
  });

  test('a list stays invalid after its row is stored anew under other values', async () => {
    const { db, nodes } = start();
    const [a, b, c] = await nodes(3);
    await a.warm('team', 1);
    db.put({ id: 1, login: 'renamed' });
    await b.users.invalidate('login', 'user1');
    await b.warm('id', 1);
    await c.users.get('team', 1);
    expect(c.source.asked).toEqual([[1]]);
  });

  test('a unique value that passes to another row is never answered with the first', async () => {
    const { db, nodes } = start();
    const [a, b, c] = await nodes(3);
    await a.warm('id', 1);
    db.put({ id: 1, login: 'renamed' });
    await b.users.invalidateEntity(db.put({ id: 2, login: 'user1' }));
    expect(await c.users.get('login', 'user1')).toMatchObject({ id: 2 });
    expect(await c.users.get('id', 1)).toMatchObject({ login: 'renamed' });
  });

  test('a read waits for its own invalidation, however the client orders them', async () => {
    const { db, node } = start();
    const a = await node();
    await a.warm('id', 1);
    const held = gate();
    a.tap.before = (operation) => operation === 'invalidate' && held.promise;
    db.put({ id: 1, name: 'new' });
    a.users.invalidate('id', 1);
    const read = a.users.get('id', 1);
    await settle();
    held.open();
    expect(await read).toMatchObject({ name: 'new' });
  });

  test('invalidateAll costs the same at any size, and keeps to its type and prefix', async () => {
    const [{ db, nodes, prefix }, other] = [start(), await start().node()];
    for (const id of range(21, 300)) db.put(user(id));
    const [a, b] = await nodes(2);
    const redis = await admin(server);
    const commandsOfInvalidateAll = async () => {
      await redis.config('RESETSTAT');
      await a.users.invalidateAll();
      return (await redis.info('commandstats')).match(/^.*calls=\d+(?=,usec)/gm).sort();
    };
    await a.users.invalidateAll();
    const whenEmpty = await commandsOfInvalidateAll();
    await a.users.getMany('id', range(1, 300));
    await a.cacheOf({ name: 'Other' }).get('id', 1);
    await Promise.all([a.quiet(), other.warm('id', 1)]);
    expect(await recordKeys(redis, prefix)).toHaveLength(903);
    expect(await commandsOfInvalidateAll()).toEqual(whenEmpty);

    await b.cacheOf({ name: 'Other' }).get('id', 1);
    await other.cacheOf().get('id', 1);
    await b.users.get('id', 2);
    expect([b.source.asked, other.source.asked]).toEqual([[[2]], [[1]]]);
  });

  describe('what Redis loses costs only hits', () => {
    async function staleEverywhere() {
      const made = start();
      const [a, b, c] = await made.nodes(3);
      await a.warm('id', 1);
      b.tap.deaf = true;
      b.source.hold();
      const slow = b.users.get('id', 2);
      await until(() => b.source.calls.length === 1);
      for (const id of [1, 2]) await a.users.invalidateEntity(made.db.put({ id, name: 'new' }));
      const check = async () => {
        b.source.releaseAll();
        await slow;
        await b.quiet();
        expect(b.users.peek('id', 2)).toBeUndefined();
        expect(await c.users.getMany('id', [1, 2])).toMatchObject(Array(2).fill({ name: 'new' }));
      };
      return { ...made, a, check, redis: await admin(server) };
    }

    test('when it evicts the log', async () => {
      const { redis, log, check } = await staleEverywhere();
      await redis.del(log);
      await check();
    });

    test('when a new log has come to the same clock', async () => {
      const { redis, log, check, a } = await staleEverywhere();
      await redis.del(log);
      await a.warm('id', 3);
      await check();
    });

    test('when something else overwrites the log', async () => {
      const { redis, log, check, a } = await staleEverywhere();
      await redis.set(log, 'junk');
      await check();
      await a.users.invalidateAll();
    });

    test('when old tombstones are trimmed, which bounds the log', async () => {
      const { redis, log, check, a } = await staleEverywhere();
      await redis.eval(
        `for n = 1, 100000 do redis.call('ZADD', KEYS[1], 3, 'mark' .. n) end`,
        1,
        log,
      );
      for (const id of [5, 6]) await a.users.invalidate('id', id);
      expect([await redis.zcard(log), await redis.zcount(log, 1, 2)]).toEqual([100_004, 0]);
      await check();
    });

    test('when it evicts one row of a list', async () => {
      const { nodes, prefix } = start();
      const [a, b] = await nodes(2);
      await a.warm('team', 1);
      const redis = await admin(server);
      for (const key of await recordKeys(redis, prefix)) {
        if ((await redis.get(key)).includes('"id":3,')) await redis.del(key);
      }
      expect(await b.users.get('team', 1)).toHaveLength(10);
      expect(b.source.asked).toEqual([[1]]);
    });
  });

  test('a refused row is not written at all, and so displaces no newer one', async () => {
    const { db, nodes, prefix } = start();
    const [a, b] = await nodes(2);
    const held = gate();
    b.tap.before = (operation) => operation === 'write' && held.promise;
    await b.users.get('id', 1);
    await a.users.invalidateEntity(db.put({ id: 1, name: 'new' }));
    held.open();
    await b.quiet();
    expect(await recordKeys(await admin(server), prefix)).toEqual([]);
  });

  describe('missed messages', () => {
    test('a gap in their numbers empties memory', async () => {
      const [a, b] = await start().nodes(2);
      await b.warm('id', 1);
      await b.warm('id', 2);
      b.tap.deaf = true;
      await a.users.invalidate('id', 1);
      await until(() => b.tap.lost > 0);
      b.tap.deaf = false;
      await a.users.invalidate('id', 3);
      await b.dropped('id', 1);
      expect(b.users.stats().size).toBe(0);
    });

    test.each(['2 1 1 {}', 'junk'])('one that cannot be read empties memory: %s', async (text) => {
      const { node, prefix } = start();
      const a = await node();
      await a.warm('id', 1);
      await server.command('PUBLISH', `${prefix}:invalidations`, text);
      await a.dropped('id', 1);
      expect(a.users.stats().size).toBe(0);
    });

    test(`with 'serve', a reconnection that missed nothing keeps memory`, async () => {
      const a = await start().node({ tier: { whenDisconnected: 'serve' } });
      const row = await a.warm('id', 1);
      await server.command('CLIENT', 'KILL', 'TYPE', 'pubsub');
      await until(() => a.tap.duplicates > 1);
      await a.tier.ready();
      expect(a.users.peek('id', 1)).toBe(row);
      expect(a.errors).toMatchObject([
        { code: 'TIER', message: expect.stringMatching(/cannot hear/) },
      ]);
    });

    test(`with 'serve', a cache that is used before ready() keeps what it loaded`, async () => {
      const a = await start().node({ ready: false, tier: { whenDisconnected: 'serve' } });
      const row = await a.users.get('id', 1);
      await a.tier.ready();
      expect(a.users.peek('id', 1)).toBe(row);
    });

    test('a cache that is used before ready() drops what it may have missed', async () => {
      const { node } = start();
      const a = await node();
      const b = await node({ ready: false });
      const held = gate();
      b.tap.deaf = true;
      b.tap.before = () => held.promise;
      await b.users.get('id', 1, { passthrough: true });
      await a.users.invalidate('id', 1);
      await server.command('PING');
      await settle();
      b.tap.deaf = false;
      held.open();
      await b.tier.ready();
      expect(b.users.peek('id', 1)).toBeUndefined();
    });
  });
});
