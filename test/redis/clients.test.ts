/** @module-tag slow */
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from 'vitest';
import { output } from '../support/command.js';
import { hasRedis, startCluster, startRedis, startSentinel, until } from '../support/redis.js';
import { ids, range, user } from '../support/source.js';
import { CLIENTS } from './clients.js';
import { fleet } from './fleet.js';

const ODD_TEXTS = [
  ...['__proto__', 'constructor', '', ' ', '\0', 'a\0b', '\0s', '\ud800', '\ud801', '\ufffd'],
  ...['{', '}', '{x}', '}:log', '*', ',', 'a b', '\r\n', '"]]', '1', '01', 'é'.repeat(2000)],
];
/** Those of them that are spellings of one value, and so go together. */
const SPELLINGS = [
  ['', ' ', '\r\n'],
  ['1', '01'],
];

if (!hasRedis) {
  process.stderr.write(
    '\nLeft out: the suites that need redis-server, in test/redis and test/examples. To run them, ' +
      'install it: apt install redis-server, or brew install redis.\n',
  );
}

describe.skipIf(!hasRedis)('Redis', () => {
  const servers = {};
  let watched;
  beforeAll(async () => {
    const starts = [startRedis(), startCluster(), startSentinel()];
    const [single, cluster, sentinel] = await Promise.all(starts);
    watched = sentinel;
    Object.assign(servers, {
      standalone: [single],
      cluster: cluster.nodes,
      Sentinel: watched.pair,
    });
  });
  afterAll(() => watched.stop());
  const addressOf = (topology) =>
    topology === 'Sentinel' ? [watched.sentinel] : servers[topology];
  afterAll(() =>
    Promise.all(
      Object.values(servers)
        .flat()
        .map((server) => server.stop()),
    ),
  );

  const setups = Object.keys(CLIENTS).flatMap((kind) => [
    [kind, 'standalone'],
    [kind, 'cluster'],
    [kind, 'Sentinel'],
  ]);

  describe.each(setups)('through %s, %s', (kind, topology) => {
    const start = (shared?) => fleet(addressOf(topology), kind, shared);

    test('a row that one process loaded by id is found by another by email', async () => {
      const [a, b] = await start().nodes(2);
      const row = await a.warm('id', 1);
      expect(await b.users.get('email', 'USER1@example.com')).toEqual(row);
      expect(b.users.peek('id', 1)).toBe(b.users.peek('login', 'user1'));
      expect(b.source.calls).toEqual([]);
      expect(b.users.stats()).toMatchObject({ tierHits: 1, tierMisses: 0, loads: 0 });
      expect([...a.errors, ...b.errors]).toEqual([]);
    });

    test('a batch of 1,000 takes one read, and asks the source only for the rest', async () => {
      const { db, nodes } = start();
      for (const id of range(21, 1000)) db.put(user(id));
      const [a, b] = await nodes(2);
      await a.users.getMany('id', range(1, 990));
      await a.quiet();
      expect(ids(await b.users.getMany('id', range(1, 1000)))).toEqual(range(1, 1000));
      expect(b.source.asked).toEqual([range(991, 1000)]);
      expect([b.tap.count('read'), b.tap.count('write')]).toEqual([1, 1]);
    });

    test('lists, empty lists and missing markers are shared', async () => {
      const [a, b] = await start({ missingTtl: '1m' }).nodes(2);
      const list = await a.warm('team', 1);
      await a.warm('team', 7);
      await a.warm('id', 99);
      expect(await b.users.get('team', 1)).toEqual(list);
      expect(await b.users.get('team', 7)).toEqual([]);
      expect(await b.users.get('id', 99)).toBeNull();
      expect(b.source.calls).toEqual([]);
    });

    test('a process that never held a row invalidates it everywhere, by any key', async () => {
      const { db, nodes } = start({ scope: (context) => context.tenant });
      const [a, b, c] = await nodes(3);
      const reads = [{ context: { tenant: 1 } }, { context: { tenant: 2 }, args: { lang: 'fr' } }];
      for (const read of reads) await a.warm('id', 1, read);
      await a.warm('id', 2, reads[0]);
      db.put({ id: 1, name: 'new' });
      await b.users.invalidate('email', 'user1@example.com');
      for (const read of reads) {
        expect(await c.users.get('login', 'user1', read)).toMatchObject({ name: 'new' });
        await a.dropped('id', 1, read);
      }
      expect(a.users.peek('id', 2, reads[0])).toMatchObject({ id: 2 });
    });

    test('a late write is refused, and dropped by a process that never got the message', async () => {
      const { db, nodes } = start();
      const [a, b, c] = await nodes(3);
      b.tap.deaf = true;
      b.source.hold();
      const slow = b.users.getMany('email', ['user1@example.com', 'user2@example.com']);
      await until(() => b.source.calls.length === 1);
      db.put({ id: 1, name: 'new' });
      await a.users.invalidate('id', 1);
      b.source.releaseAll();
      expect((await slow)[0].name).toBeUndefined();
      await b.quiet();

      expect(b.users.peek('id', 1)).toBeUndefined();
      expect(b.users.peek('id', 2)).toMatchObject({ id: 2 });
      expect(await c.users.getMany('id', [1, 2])).toMatchObject([{ name: 'new' }, { id: 2 }]);
      expect(c.source.asked).toEqual([[1]]);
    });

    test('odd key values, scopes and arguments are ordinary text', async () => {
      const load = async (values, { scope, args }) =>
        values.map((id) => ({ id, scope, arg: args.text }));
      const options = { keys: { id: true }, scope: (context) => context, load };
      const [a, b] = await start(options).nodes(2);
      const readAll = ({ users }) =>
        Promise.all([
          users.getMany('id', ODD_TEXTS, { context: 'one' }),
          ...ODD_TEXTS.map((text) => users.get('id', 'x', { context: text })),
          ...ODD_TEXTS.map((text) => users.get('id', 'x', { context: 'one', args: { text } })),
        ]);
      const loaded = await readAll(a);
      await a.quiet();
      expect(await readAll(b)).toStrictEqual(loaded);
      expect(b.users.stats().loads).toBe(0);

      const read = { context: 'one' };
      let left = ODD_TEXTS;
      while (left.length > 0) {
        const [text] = left;
        const gone = SPELLINGS.find((texts) => texts.includes(text)) ?? [text];
        left = left.filter((each) => !gone.includes(each));
        await a.users.invalidate('id', text);
        await b.dropped('id', text, read);
        const held = ODD_TEXTS.filter((each) => b.users.peek('id', each, read));
        expect(held).toEqual(left);
      }
    });

    test('types spread over the nodes, whatever braces their names have', async () => {
      const [a, b] = await start({ tier: { prefix: `{}${kind}` } }).nodes(2);
      for (const name of ['A', 'B', 'C', '{', '}', '{}', 'a}{b', '\ud800']) {
        const [first, second] = [a.cacheOf({ name }), b.cacheOf({ name })];
        await first.get('team', 1);
        await a.quiet();
        await second.get('email', 'user1@example.com');
        expect([first.stats().loads, second.stats().loads]).toEqual([1, 0]);
        await first.invalidateAll();
        await until(() => second.stats().size === 0);
      }
      expect([...a.errors, ...b.errors]).toEqual([]);
    });

    test('the script is sent again when Redis has forgotten it', async () => {
      const [a, b] = await start().nodes(2);
      await a.warm('id', 1);
      for (const server of servers[topology]) await server.command('SCRIPT', 'FLUSH');
      await b.users.get('id', 1);
      expect([b.source.calls, b.errors]).toEqual([[], []]);
    });

    test('a process catches up on what it missed while its subscription was killed', async () => {
      const [a, b] = await start({ tier: { heartbeat: '50ms' } }).nodes(2);
      await b.warm('id', 1);
      b.tap.deaf = true;
      await a.users.invalidate('id', 1);
      for (const server of servers[topology]) {
        await server.command('CLIENT', 'KILL', 'TYPE', 'pubsub');
      }
      await until(() => b.tap.duplicates > 1);
      b.tap.deaf = false;
      await b.dropped('id', 1);
    });

    test('a lost subscriber is reported and made good at once, with no heartbeat due', async () => {
      const [a, b] = await start().nodes(2);
      await b.warm('id', 1);
      b.tap.missesInvalidations = true;
      await a.users.invalidate('id', 1);
      await until(() => b.tap.lost > 0);
      for (const server of servers[topology]) {
        await server.command('CLIENT', 'KILL', 'TYPE', 'pubsub');
      }
      await b.dropped('id', 1);
      expect(b.errors).toMatchObject([{ message: expect.stringMatching(/cannot hear/) }]);
    });

    test('a read by primary key takes one call, and one by any other takes two', async () => {
      const [a, b] = await start({ missingTtl: '1m' }).nodes(2);
      await Promise.all([a.warm('team', 1), a.warm('id', 99)]);
      const callsOf = async (by, values) => {
        const before = b.tap.count('read');
        await b.users.getMany(by, values);
        return b.tap.count('read') - before;
      };
      expect(await callsOf('id', [1, 3, 99])).toBe(1);
      expect(await callsOf('login', ['user5', 'user7'])).toBe(2);
      expect(await callsOf('team', [1])).toBe(2);
      expect(b.source.calls).toEqual([]);
    });

    test('closing the tier ends its connection, and leaves the client open', async () => {
      const { node, prefix } = start();
      const a = await node();
      const listeners = async () => {
        const counts = servers[topology].map((server) => server.command('PUBSUB', 'CHANNELS'));
        return (await Promise.all(counts)).join().includes(`${prefix}:invalidations`);
      };
      expect(await listeners()).toBe(true);
      await a.tier.close();
      await until(async () => !(await listeners()));
      expect(await a.client.get('absent')).toBeNull();
    });
  });

  test('a process exits once its clients are closed, even if its tiers are not', async () => {
    const addresses = Object.keys(servers).map((topology) =>
      addressOf(topology).map(({ host, port, isSentinel }) => ({ host, port, isSentinel })),
    );
    const args = ['--import', 'tsx', 'test/redis/exits.ts', JSON.stringify(addresses)];
    expect(await output(process.execPath, args, { timeout: 50_000 })).toBe('read\n'.repeat(12));
  });

  describe('settings of the client', () => {
    test.each([
      ['ioredis 5', { enableOfflineQueue: false, stringNumbers: true }],
      ['ioredis 5', { enableAutoPipelining: true, db: 3 }],
      ['ioredis 6', { protocol: 2 }],
      ['ioredis 6', { protocol: 3, replyMapping: 'resp3' }],
      ['node-redis 5', { RESP: 3, disableOfflineQueue: true }],
      ['node-redis 5', { commandOptions: { typeMapping: { 36: Buffer } } }],
      ['node-redis 6', { RESP: 2, database: 2 }],
      ['node-redis 6', { RESP: 3, commandOptions: { typeMapping: { 36: Buffer } } }],
      ['node-redis 6', { RESP: 3, clientSideCache: { maxEntries: 10 } }],
    ])('%s works with %o', async (kind, client) => {
      const [a, b] = await fleet(servers.standalone, kind).nodes(2, { client });
      const list = await a.warm('team', 1);
      expect(await b.users.getMany('team', [1, 0])).toMatchObject([list, { length: 10 }]);
      expect(b.source.asked).toEqual([[0]]);
      await a.users.invalidate('id', 1);
      await b.dropped('team', 1);
      expect([...a.errors, ...b.errors]).toEqual([]);
    });

    test.each([
      ['ioredis 5', { failoverDetector: true }],
      ['node-redis 5', { reserveClient: true, replicaPoolSize: 1, scanInterval: 1000 }],
      ['node-redis 6', { masterPoolSize: 2, replicaPoolSize: 1, scanInterval: 1000 }],
    ])('%s works through a Sentinel with %o', async (kind, client) => {
      const [a, b] = await fleet([watched.sentinel], kind).nodes(2, { client });
      await a.warm('id', 1);
      await b.users.get('login', 'user1');
      await a.users.invalidate('id', 1);
      await b.dropped('id', 1);
      expect([b.source.calls, a.errors, b.errors]).toEqual([[], [], []]);
    });

    test('a plain client works on a node of a cluster', async () => {
      const server = await startRedis(['--cluster-enabled', 'yes']);
      onTestFinished(() => server.stop());
      await server.command('CLUSTER', 'ADDSLOTSRANGE', 0, 16_383);
      await until(async () => (await server.command('CLUSTER', 'INFO')).includes('state:ok'));
      const [a, b] = await fleet([server]).nodes(2);
      await b.warm('id', 1);
      await a.users.invalidate('id', 1);
      await b.dropped('id', 1);
      await until(() => a.tap.count('post') === 1);
      expect(a.errors).toEqual([]);
    });

    test.each([
      ['ioredis 5', 'standalone'],
      ['ioredis 6', 'cluster'],
      ['node-redis 6', 'standalone'],
      ['node-redis 6', 'cluster'],
    ])('every key has the keyPrefix of %s, %s', async (kind, topology) => {
      const { nodes, prefix } = fleet(servers[topology], kind);
      const [a, b] = await nodes(2, { client: { keyPrefix: 'mine:' } });
      await a.warm('id', 1);
      await b.users.get('login', 'user1');
      expect(b.source.calls).toEqual([]);
      const replies = servers[topology].map((server) => server.command('KEYS', `*{${prefix}:*`));
      const keys = (await Promise.all(replies)).join('\r\n').match(/.*\{.*/g);
      expect(keys.map((key) => key.slice(0, 6))).toEqual(Array(4).fill('mine:{'));
    });
  });
});
