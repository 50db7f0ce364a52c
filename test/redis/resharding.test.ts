/** @module-tag slow */
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { hasRedis, startCluster, startRedis, until } from '../support/redis.js';
import { ReviewTable, reviewOptions } from '../support/reviews.js';
import { user } from '../support/source.js';
import { CLIENTS } from './clients.js';
import { admin, fleet } from './fleet.js';

describe.skipIf(!hasRedis)('a slot that moves', () => {
  let cluster;
  beforeAll(async () => {
    cluster = await startCluster();
  });
  afterAll(() => cluster.stop());

  /** Does what `redis-cli --cluster reshard` does, and calls `traffic` between its steps. */
  async function move(log, logGoes, traffic) {
    const nodes = await Promise.all(cluster.nodes.map(admin));
    const slot = await nodes[0].cluster('KEYSLOT', log);
    const counts = await Promise.all(nodes.map((node) => node.cluster('COUNTKEYSINSLOT', slot)));
    const at = counts.findIndex((count) => count > 0);
    const [from, to] = [nodes[at], nodes[(at + 1) % nodes.length]];
    const [fromId, toId] = [await from.cluster('MYID'), await to.cluster('MYID')];
    await to.cluster('SETSLOT', slot, 'IMPORTING', fromId);
    await from.cluster('SETSLOT', slot, 'MIGRATING', toId);

    const records = (await from.cluster('GETKEYSINSLOT', slot, 1000)).filter((key) => key !== log);
    const halves = [records.slice(0, 20), records.slice(20)];
    for (const keys of logGoes === 'first' ? [[log], ...halves] : [...halves, [log]]) {
      await traffic();
      // This fails with BUSYKEY if a key has come to be on both nodes.
      await from.migrate(to.options.host, to.options.port, '', 0, 5000, 'KEYS', ...keys);
    }
    await traffic();
    expect(await from.cluster('COUNTKEYSINSLOT', slot)).toBe(0);
    for (const node of new Set([to, from, ...nodes])) {
      await node.cluster('SETSLOT', slot, 'NODE', toId);
    }
  }

  describe.each([
    ...Object.keys(CLIENTS).map((kind) => [kind, {}]),
    ['ioredis 5', { enableAutoPipelining: true }],
    ['ioredis 6', { enableAutoPipelining: true }],
  ])('under %s with %j', (kind, client) => {
    test.each(['first', 'last'])('its log %s, with no error and no old row', async (logGoes) => {
      const { db, node, nodes, log } = fleet(cluster.nodes, kind);
      const [a, b] = await nodes(2, { client });
      await a.users.getMany('team', [0, 1]);
      await a.quiet();
      let step = 0;
      await move(log, logGoes, async () => {
        const name = `step ${++step}`;
        db.put(user(100 + step));
        await b.users.get('id', step);
        await a.users.invalidateEntity(db.put({ id: step, name }));
        await b.dropped('id', step);
        const reads = [b.users.get('login', `user${step}`), a.users.get('team', step % 2)];
        const [row, list] = await Promise.all(reads);
        expect([row, list.find(({ id }) => id === step)]).toMatchObject([{ name }, { name }]);
        expect(await a.users.get('id', 100 + step)).toMatchObject({ id: 100 + step });
      });
      expect([...a.errors, ...b.errors]).toEqual([]);

      const cold = await node();
      await until(async () => {
        const { id } = db.put(user(200 + step++));
        await a.warm('id', id);
        await cold.users.get('id', id);
        return cold.users.stats().tierHits > 0;
      });
    });
  });
});

describe.skipIf(!hasRedis)('the script', () => {
  test('touches no key that its call does not declare', async ({ onTestFinished }) => {
    const server = await startRedis();
    onTestFinished(() => server.stop());
    const redis = await admin(server);
    const monitor = await redis.monitor();
    onTestFinished(() => monitor.disconnect());
    const seen = [];
    monitor.on('monitor', (_, words, source) => seen.push({ words, source }));

    const table = new ReviewTable();
    const options = reviewOptions(table, { writer: table.writer, missingTtl: '1m' });
    const [a, b] = await fleet([server], 'ioredis 5', options).nodes(2);
    for (const { warm } of [a, b]) {
      for (const by of ['id', 'shopId', 'count', 'page']) await warm(by, 1);
      await warm('id', 99);
    }
    await a.users.save({ id: 1, shopId: 2 });
    await b.users.invalidateAll();
    await redis.echo('end');
    await until(() => seen.some(({ words }) => words[1] === 'end'));

    let declared = [];
    const touched = seen.flatMap(({ words, source }) => {
      if (source !== 'lua') declared = words.slice(3, 3 + Number(words[2]));
      return source === 'lua' && words[1]?.startsWith('{') ? declared.includes(words[1]) : [];
    });
    expect(new Set(touched)).toEqual(new Set([true]));
    expect(b.users.stats().loads).toBe(0);
  });
});
