// @module-tag slow
import { createCache } from 'keyloader';
import { redisTier } from 'keyloader/redis';
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from 'vitest';
import { hasRedis, startCluster, startRedis, startSentinel, until } from '../support/redis.js';
import { CLIENTS } from './clients.js';
import { fleet } from './fleet.js';

/** Hands out an object, and notes every assignment to it or to what it holds. */
function watched(target, writes) {
  for (const [name, value] of Object.entries(target)) {
    if (typeof value === 'object') target[name] = watched(value, writes);
  }
  return new Proxy(target, {
    set(_, name, value) {
      writes.push(name);
      return Reflect.set(target, name, value);
    },
  });
}

const addressesOf = (servers) =>
  Object.fromEntries(servers.map(({ host, port }) => [`${host}:${port}`, { host, port }]));
const endSubscriptions = (servers) =>
  Promise.all(servers.map((server) => server.command('CLIENT', 'KILL', 'TYPE', 'pubsub')));

describe.skipIf(!hasRedis)("the settings of the application's client", () => {
  let cluster;
  let single;
  let sentinel;
  beforeAll(async () => {
    [cluster, single, sentinel] = await Promise.all([
      startCluster(),
      startRedis(),
      startSentinel(),
    ]);
  });
  afterAll(() => Promise.all([cluster?.stop(), single?.stop(), sentinel?.stop()]));

  /** What the client did to its own settings, before the tier was made, does not count. */
  async function subscribeTwice(via, servers, kind, client, writes) {
    const { node } = fleet(via, kind);
    const release = {
      createCache,
      redisTier(options) {
        writes.length = 0;
        return redisTier(options);
      },
    };
    const made = await node({ client, release });
    const { duplicates } = made.tap;
    await endSubscriptions(servers);
    await until(() => made.tap.duplicates > duplicates);
    await made.tier.ready();
    return made;
  }

  describe.each(Object.keys(CLIENTS))('of %s', (kind) => {
    const option = kind.startsWith('ioredis') ? 'natMap' : 'nodeAddressMap';

    describe.each([
      ['an object', (map) => map],
      ['a function', (map) => (address) => map[address]],
    ])('with addresses mapped by %s', (_, give) => {
      test('are not written to on a cluster', async () => {
        const writes = [];
        const client = { [option]: give(watched(addressesOf(cluster.nodes), writes)) };
        await subscribeTwice(cluster.nodes, cluster.nodes, kind, client, writes);
        expect(writes).toEqual([]);
      });

      test('nor behind Sentinel', async () => {
        const writes = [];
        const client = { [option]: give(watched(addressesOf(sentinel.pair), writes)) };
        await subscribeTwice([sentinel.sentinel], sentinel.pair, kind, client, writes);
        expect(writes).toEqual([]);
      });
    });
  });

  describe.each(['node-redis 5', 'node-redis 6'])('of %s', (kind) => {
    test('are not written to where it has a url beside its socket', async () => {
      const writes = [];
      const client = { url: single.url, socket: watched({ keepAlive: true }, writes) };
      await subscribeTwice([single], [single], kind, client, writes);
      expect(writes).toEqual([]);
    });

    test('nor are the root nodes of a cluster that is connected to none', async () => {
      const writes = [];
      const roots = Object.values(addressesOf(cluster.nodes)).map((socket) => ({ socket }));
      const client = { rootNodes: watched(roots, writes), minimizeConnections: true };
      await subscribeTwice(cluster.nodes, cluster.nodes, kind, client, writes);
      expect(writes).toEqual([]);
    });

    test('let its own subscription on a cluster come back', async () => {
      const options = { nodeAddressMap: addressesOf(cluster.nodes) };
      const { client } = await fleet(cluster.nodes, kind).node({ client: options });
      const other = await CLIENTS[kind](cluster.nodes);
      onTestFinished(other.close);
      const heard = [];
      await client.subscribe('news', (text) => heard.push(text));
      await endSubscriptions(cluster.nodes);
      await until(async () => {
        await other.client.publish('news', 'back');
        return heard.length > 0;
      });
      expect(heard[0]).toBe('back');
    });
  });
});
