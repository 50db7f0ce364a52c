/** @module-tag slow */
import { afterAll, beforeAll, describe, expect, onTestFinished, test, vi } from 'vitest';
import { failure } from '../support/async.js';
import {
  follow,
  hasRedis,
  startCluster,
  startPair,
  startRedis,
  startSentinel,
  until,
} from '../support/redis.js';
import { nodeIds, ReviewTable, reviewOptions } from '../support/reviews.js';
import { range } from '../support/source.js';
import { CLIENTS } from './clients.js';
import { fleet, withTypes } from './fleet.js';
import { relay } from './relay.js';

const KINDS = Object.keys(CLIENTS);
const nameOf = async ({ users }, id) => (await users.get('id', id)).name;
const shows = (node, id, name) => until(async () => (await nameOf(node, id)) === name);

describe.skipIf(!hasRedis)('a failover by Sentinel, with each client', () => {
  /** A failover takes seconds, so all clients go through the same one. */
  async function watched(downAfter?, tier = {}) {
    const servers = await startSentinel(downAfter);
    onTestFinished(servers.stop);
    const fleets = await Promise.all(
      KINDS.map(async (kind) => {
        const made = fleet([servers.sentinel], kind, { tier: { heartbeat: '200ms', ...tier } });
        return { ...made, early: await made.node() };
      }),
    );
    const each = (step) => Promise.all(fleets.map(step));
    return { ...servers, each };
  }

  test('a planned one loses no invalidation, even before the old primary is demoted', async () => {
    const { sentinel, pair, failOver, each } = await watched();
    // So that it is never demoted, and only the clients can tell that its time is over.
    await pair[0].command('ACL', 'SETUSER', 'default', '-slaveof', '-replicaof');
    await each(({ early }) => early.warm('id', 2));
    await failOver();
    await each(async ({ db, node, early }) => {
      const late = await node({ via: [{ host: pair[1].host, port: pair[1].port }] });
      await late.warm('id', 1);
      // It may be under way as the client changes over. It is then sent again.
      await early.users.invalidateEntity(db.put({ id: 1, name: 'new' })).catch(() => {});
      await late.users.invalidateEntity(db.put({ id: 2, name: 'new' }));
      await Promise.all([shows(late, 1, 'new'), shows(early, 2, 'new')]);
      await early.tier.ready();
      await early.users.invalidateEntity(db.put({ id: 1, name: 'newer' }));
      expect(await nameOf(await node({ via: [sentinel] }), 1)).toBe('newer');
    });
    expect(await pair[0].command('ROLE')).toContain('master');
  });

  test('the old primary is not used again when the new one is lost', async () => {
    const { pair, failOver, each } = await watched(undefined, { timeout: '1s' });
    await pair[0].command('ACL', 'SETUSER', 'default', '-slaveof', '-replicaof');
    await each(({ early }) => early.warm('id', 1));
    await failOver();
    await each(async ({ db, node, early }) => {
      // Its first heartbeat at the new primary empties its memory.
      await early.dropped('id', 1);
      await early.tier.ready();
      const late = await node({ via: [{ host: pair[1].host, port: pair[1].port }] });
      await late.users.invalidateEntity(db.put({ id: 1, name: 'new' }));
      early.errors.length = 0;
    });

    await pair[1].stop();
    await each(async ({ early }) => {
      await until(() => early.errors.length > 0);
      expect(await nameOf(early, 1)).toBe('new');
      expect(await failure(early.users.invalidate('id', 2))).toMatchObject({ code: 'TIER' });
    });

    await pair[1].start();
    await each(async ({ db, node, early }) => {
      await early.tier.ready();
      const late = await node();
      await late.warm('id', 3);
      await early.users.invalidateEntity(db.put({ id: 3, name: 'new' })).catch(() => {});
      await shows(late, 3, 'new');
    });
    expect(await pair[0].command('ROLE')).toContain('master');
  });

  test('after a primary has died, rows and invalidations are shared again', async () => {
    const { pair, sentinel, primary, each } = await watched(500);
    await each(({ early }) => early.warm('id', 1));
    const replicas = () => sentinel.command('SENTINEL', 'REPLICAS', 'main');
    await until(async () => /master-link-status\r\n\$2\r\nok/.test(await replicas()));
    await pair[0].stop();
    await each(({ db }) => db.put({ id: 1, name: 'new' }));
    await until(async () => (await primary()) === pair[1]);
    await each(async ({ db, node, early }) => {
      await shows(early, 1, 'new');
      await early.tier.ready();
      const late = await node();
      await late.warm('id', 2);
      await early.users.invalidateEntity(db.put({ id: 2, name: 'new' }));
      await late.dropped('id', 2);
      expect(await nameOf(late, 2)).toBe('new');
    });
  });
});

describe.skipIf(!hasRedis)('a failover in a cluster, with each client', () => {
  test('to a replica that missed invalidations brings back no row of any type', async () => {
    const replica = await startRedis(['--cluster-enabled', 'yes']);
    const { nodes, stop } = await startCluster();
    onTestFinished(() => Promise.all([stop(), replica.stop()]));
    const [old] = nodes;
    await old.command('CONFIG', 'SET', 'repl-diskless-sync-delay', 0);
    for (const node of nodes)
      await replica.command('CLUSTER', 'MEET', node.host, node.port, node.busPort);
    const oldId = (await old.command('CLUSTER', 'MYID')).split('\n')[1];
    await until(() => replica.command('CLUSTER', 'REPLICATE', oldId).catch(() => false));
    await until(async () => (await replica.command('INFO')).includes('master_link_status:up'));
    const fleets = await Promise.all(
      KINDS.map(async (kind) => {
        const { db, nodes: start } = fleet(nodes, kind, { tier: { heartbeat: '200ms' } });
        const [a, b] = await start(2);
        return { db, writers: await withTypes(a, 12), readers: await withTypes(b, 12) };
      }),
    );
    await until(async () => (await replica.command('DBSIZE')) === (await old.command('DBSIZE')));
    await old.command('ACL', 'SETUSER', 'default', '-psync', '-sync');
    await old.command('CLIENT', 'KILL', 'TYPE', 'replica');
    const rename = ({ db, writers }, name) => {
      db.put({ id: 1, name });
      return Promise.all(writers.map((type) => type.invalidate('id', 1)));
    };
    const allShow = (readers, name) =>
      until(async () => {
        const rows = await Promise.all(readers.map((type) => type.get('id', 1)));
        return rows.every((row) => row.name === name);
      });
    for (const each of fleets) await rename(each, 'new');

    await replica.command('CLUSTER', 'FAILOVER', 'TAKEOVER');
    await until(async () => (await old.command('ROLE')).includes('slave'));
    await Promise.all(
      fleets.map(async (each) => {
        await allShow(each.readers, 'new');
        await rename(each, 'newer').catch(() => {});
        await allShow(each.readers, 'newer');
      }),
    );
  });
});

describe.skipIf(!hasRedis)('an old primary that went on confirming invalidations', () => {
  let [old, next] = [];
  beforeAll(async () => {
    [old, next] = await Promise.all([startRedis(), startRedis()]);
  });
  afterAll(() => Promise.all([old.stop(), next.stop()]));

  /** `early` is with the old primary until `changeOver`, and `late` is with the new one. */
  async function split(kind = 'ioredis 5', shared = {}) {
    const via = await relay(old);
    const made = fleet([next], kind, shared);
    const [early, late] = [await made.node({ via: [via] }), await made.node()];
    return { ...made, early, late, changeOver: () => via.switchTo(next) };
  }

  test.each(KINDS)('is made good through %s, and other rows stay', async (kind) => {
    const { db, node, early, late, changeOver } = await split(kind);
    for (const id of [1, 2]) await late.warm('id', id);
    await early.users.invalidateEntity(db.put({ id: 1, name: 'new' }));
    changeOver();
    await late.dropped('id', 1);
    expect(late.users.peek('id', 2)).toBeDefined();
    const cold = await node();
    expect(await cold.users.getMany('id', [1, 2])).toMatchObject([{ name: 'new' }, { id: 2 }]);
    expect(cold.source.asked).toEqual([[1]]);
  });

  test.each([
    ['save', (reviews) => reviews.save({ id: 1, shopId: 2, stars: 3 })],
    ['update', (reviews) => reviews.update('id', 1, (row) => ({ ...row, shopId: 2 }))],
    ['remove', (reviews) => reviews.remove('id', 1)],
  ])('is made good for lists, counts and pages after %s', async (_, write) => {
    const table = new ReviewTable();
    const options = reviewOptions(table, { writer: table.writer });
    const { node, early, late, changeOver } = await split('node-redis 6', options);
    for (const by of ['shopId', 'count', 'page']) await late.warm(by, 1);
    await write(early.users);
    changeOver();
    await late.dropped('count', 1);
    for (const { users } of [await node(), late]) {
      expect(await users.get('shopId', 1)).toHaveLength(2);
      expect([await users.get('count', 1), nodeIds(await users.get('page', 1))]).toEqual([
        2,
        [2, 3],
      ]);
    }
  });

  test('is made good in every type, used since or not', async () => {
    const { early, late, changeOver } = await split();
    const [writers, readers] = [await withTypes(early, 10), await withTypes(late, 10)];
    await Promise.all(writers.map((type) => type.invalidate('id', 1)));
    changeOver();
    await until(() => readers.every((type) => type.peek('id', 1) === undefined));
    expect(late.errors).toEqual([]);
  });

  test('is made good by invalidateAll, if there were too many to remember', async () => {
    const { db, early, late, changeOver } = await split();
    await late.warm('id', 1);
    await early.users.invalidateEntity(db.put({ id: 1, name: 'new' }));
    for (const from of [100, 1000]) {
      await Promise.all(range(from, from + 600).map((id) => early.users.invalidate('id', id)));
    }
    changeOver();
    await late.dropped('id', 1);
    expect(await nameOf(late, 1)).toBe('new');
  });

  test('is not believed by the very read that finds the new primary', async () => {
    const { db, early, late, changeOver } = await split();
    await late.warm('id', 1);
    await early.users.invalidateEntity(db.put({ id: 1, name: 'new' }));
    early.tap.before = (operation) => operation === 'beat' && Promise.reject(new Error('held'));
    changeOver();
    await until(() => early.tap.duplicates > 1 && early.client.status === 'ready');
    expect(await nameOf(early, 1)).toBe('new');
    expect(early.tap.count('read')).toBe(1);
  });

  test('is left alone for what came before the new primary had any row', async () => {
    const { early, changeOver } = await split();
    const earlier = performance.now() - 60_000;
    const clocks = [
      vi.spyOn(performance, 'now').mockReturnValue(earlier),
      vi.spyOn(Date, 'now').mockReturnValue(Math.round(performance.timeOrigin + earlier)),
    ];
    await early.users.invalidate('id', 1).finally(() => clocks.map((clock) => clock.mockRestore()));
    await early.warm('id', 2);
    changeOver();
    await early.dropped('id', 2);
    expect(early.tap.count('invalidate')).toBe(1);
  });
});

describe.skipIf(!hasRedis)('a demoted primary', () => {
  test.each([
    ['', []],
    ['that is writable', ['CONFIG', 'SET', 'replica-read-only', 'no']],
    ['that denies INFO', ['ACL', 'SETUSER', 'default', '-info']],
  ])('%s is neither read nor asked to confirm', async (_, command) => {
    const [old, next] = await startPair();
    onTestFinished(() => Promise.all([old.stop(), next.stop()]));
    await next.command('REPLICAOF', 'NO', 'ONE');
    const { db, node } = fleet([old], 'node-redis 6');
    const early = await node({ tier: { timeout: '1s' } });
    await follow(old, next);
    if (command.length > 0) for (const server of [old, next]) await server.command(...command);
    const late = await node({ via: [next] });
    await late.warm('id', 1);
    await until(async () => (await old.command('DBSIZE')) === (await next.command('DBSIZE')));

    // Its link to the primary fails, and it lags from here on.
    await next.command('ACL', 'SETUSER', 'default', '-psync', '-sync');
    await next.command('CLIENT', 'KILL', 'TYPE', 'replica');
    await late.users.invalidateEntity(db.put({ id: 1, name: 'new' }));
    expect(await nameOf(early, 1)).toBe('new');
    expect(early.errors[0].cause.message).toMatch(/READONLY/);
    expect(await failure(early.users.invalidate('id', 2))).toMatchObject({ code: 'TIER' });
  });
});
