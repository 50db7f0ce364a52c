/** @module-tag slow */
import { describe, expect, onTestFinished, test } from 'vitest';
import { hasRedis, RedisServer, startCluster, startSentinel, until } from '../support/redis.js';
import { CLIENTS } from './clients.js';
import { fleet } from './fleet.js';
import { relay } from './relay.js';

describe.skipIf(!hasRedis)('once the addresses that a client was given are gone', () => {
  /** Every client starts from `seeds`, which `lose` takes away along with the subscriptions. */
  async function expectToSubscribeAgain(seeds, lose, others) {
    const fleets = await Promise.all(
      Object.keys(CLIENTS).map(async (kind) => {
        const made = fleet(others, kind);
        const reader = await made.node({ via: seeds });
        await reader.warm('id', 1);
        return { ...made, reader, before: reader.tap.duplicates };
      }),
    );
    await lose();
    for (const { db, node, reader, before } of fleets) {
      await until(() => reader.tap.duplicates > before);
      await reader.tier.ready();
      await reader.warm('id', 1);
      await (await node()).users.invalidateEntity(db.put({ id: 1, name: 'new' }));
      await reader.dropped('id', 1);
      expect((await reader.users.get('id', 1)).name).toBe('new');
    }
  }

  const endSubscriptions = (servers) =>
    Promise.all(servers.map((server) => server.command('CLIENT', 'KILL', 'TYPE', 'pubsub')));

  test('the tier subscribes again at a node that the cluster has learnt of', async () => {
    const { nodes, stop } = await startCluster();
    onTestFinished(stop);
    const seeds = [await relay(nodes[0]), await relay(nodes[1])];
    const lose = async () => {
      for (const seed of seeds) seed.close();
      await endSubscriptions(nodes);
    };
    await expectToSubscribeAgain(seeds, lose, nodes);
  });

  test('or by way of such a Sentinel', async () => {
    const { sentinel, pair, stop } = await startSentinel();
    const seed = new RedisServer([], `sentinel monitor main ${pair[0].host} ${pair[0].port} 1\n`);
    onTestFinished(() => Promise.all([stop(), seed.stop()]));
    await seed.start();
    await until(async () => (await seed.command('INFO', 'sentinel')).includes('sentinels=2'));
    await expectToSubscribeAgain([seed], () => seed.stop().then(() => endSubscriptions(pair)), [
      sentinel,
    ]);
  });
});
