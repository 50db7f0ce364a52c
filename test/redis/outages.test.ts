/** @module-tag slow */
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { describe, expect, onTestFinished, test } from 'vitest';
import { failure, gate } from '../support/async.js';
import { hasRedis, startRedis, until } from '../support/redis.js';
import { range } from '../support/source.js';
import { CLIENTS } from './clients.js';
import { admin, fleet } from './fleet.js';
import { relay } from './relay.js';

const IMPATIENT = { tier: { timeout: '150ms' } };

async function ownServer(args?) {
  const server = await startRedis(args);
  onTestFinished(() => server.stop());
  return server;
}

/** Waits until a node's reads go to Redis again. */
async function recovered({ users, tap }) {
  const reads = tap.count('read');
  let id = 1000;
  await until(async () => {
    await users.get('id', id++);
    return tap.count('read') > reads;
  });
}

describe.skipIf(!hasRedis)('Redis outages', () => {
  describe.each(Object.keys(CLIENTS))('through %s', (kind) => {
    test('frozen: one read waits, later ones do not, and invalidations follow later', async () => {
      const server = await ownServer();
      const { db, node } = fleet([server], kind);
      const [a, b] = [await node(IMPATIENT), await node()];
      await b.warm('id', 1);
      server.freeze();
      expect(await a.users.get('id', 2)).toMatchObject({ id: 2 });
      for (const id of range(3, 10)) await a.users.get('id', id);
      expect(a.tap.count('read')).toBe(1);
      expect(a.errors).toMatchObject([{ code: 'TIER' }]);
      expect(a.errors[0].message).toMatch(/^User: .*no answer within 150 ms/);

      db.put({ id: 1, name: 'new' });
      const failures = [1, 2].map((id) => failure(a.users.invalidate('id', id)));
      expect(a.users.peek('id', 2)).toBeUndefined();
      expect(await Promise.all(failures)).toMatchObject([{ code: 'TIER' }, { code: 'TIER' }]);
      server.thaw();
      await b.dropped('id', 1);
      expect(await b.users.get('id', 1)).toMatchObject({ name: 'new' });
      await recovered(a);
    });

    test('cut off by itself, a process serves no row that another has changed', async () => {
      const server = await ownServer();
      const via = await relay(server);
      const { db, node } = fleet([server], kind);
      const [a, b] = [await node(), await node({ via: [via], ...IMPATIENT })];
      await Promise.all([b.warm('id', 1), b.warm('team', 1)]);
      via.close();
      await until(() => b.errors.length > 0);
      await a.users.invalidateEntity(db.put({ id: 1, name: 'new' }));
      expect((await b.users.get('id', 1)).name).toBe('new');
      await a.users.invalidateEntity(db.put({ id: 1, name: 'newer' }));
      expect((await b.users.get('team', 1))[0].name).toBe('newer');
      expect((await b.users.get('login', 'user1')).name).toBe('newer');
    });

    test(`down, then back empty: 'serve' goes on, and drops what was missed`, async () => {
      const server = await ownServer();
      const tier = { heartbeat: '100ms', whenDisconnected: 'serve' };
      const { db, node } = fleet([server], kind, { tier });
      const [a, b] = [await node(IMPATIENT), await node()];
      const row = await b.warm('id', 1);
      await server.stop();
      db.put({ id: 1, name: 'new' });
      expect(await failure(a.users.invalidate('id', 1))).toMatchObject({ code: 'TIER' });
      expect(await a.users.get('id', 1)).toMatchObject({ name: 'new' });
      expect(b.users.peek('id', 1)).toBe(row);
      await server.start();
      await b.dropped('id', 1);
      await Promise.all([a.tier.ready(), b.tier.ready(), recovered(a)]);
      await a.warm('id', 2);
      await b.warm('id', 2);
      await b.users.invalidate('id', 2);
      await a.dropped('id', 2);
    });

    test('a subscription that falls silent is noticed and replaced', async () => {
      const server = await ownServer();
      const via = await relay(server);
      const { node } = fleet([server], kind);
      const [a, b] = [await node(), await node({ via: [via], tier: { heartbeat: '50ms' } })];
      await b.warm('id', 1);
      via.silenceSubscribers();
      await a.users.invalidate('id', 1);
      await until(() => b.tap.duplicates > 1);
      await b.tier.ready();
      expect(b.users.peek('id', 1)).toBeUndefined();
      expect(b.errors[0].cause.message).toMatch(/heartbeats did not come back/);
    });
  });

  test('memory is not used until Redis is back', async () => {
    const server = await ownServer();
    const a = await fleet([server]).node({ tier: { timeout: '150ms' } });
    await a.warm('id', 1);
    expect(a.users.peek('id', 1)).toBeDefined();
    await server.stop();
    await a.dropped('id', 1);
    await a.users.get('id', 1);
    await a.users.get('id', 1);
    expect(a.source.calls).toHaveLength(3);
    await server.start();
    await a.tier.ready();
    expect(await a.users.get('id', 1)).toBe(a.users.peek('id', 1));
  });

  test('a frozen Redis counts as disconnected', async () => {
    const server = await ownServer();
    const tier = { timeout: '150ms', heartbeat: '50ms' };
    const a = await fleet([server]).node({ tier });
    await until(async () => (await a.warm('id', 1)) === a.users.peek('id', 1));
    server.freeze();
    await a.dropped('id', 1);
    expect(await a.users.get('id', 1)).toMatchObject({ id: 1 });
    expect(a.users.stats().size).toBe(0);
  });

  test('an invalidation that arrives long after its timeout costs only a hit', async () => {
    const { db, node } = fleet([await ownServer()]);
    const [a, b] = [await node(IMPATIENT), await node()];
    const held = gate();
    a.tap.before = (operation) =>
      operation === 'invalidate' && a.tap.count(operation) === 1 && held.promise;
    await b.warm('id', 1);
    await failure(a.users.invalidateEntity(db.put({ id: 1, name: 'new' })));
    await b.dropped('id', 1);
    await b.warm('id', 1);
    held.open();
    await b.dropped('id', 1);
    expect(await b.users.get('id', 1)).toMatchObject({ name: 'new' });
  });

  test('a write that arrives after a restart is refused', async () => {
    const server = await ownServer();
    const { db, nodes } = fleet([server]);
    const [a, b] = await nodes(2);
    const held = gate();
    a.tap.before = (operation) => operation === 'write' && held.promise;
    await a.users.get('id', 1);
    await b.users.invalidateEntity(db.put({ id: 1, name: 'new' }));
    await server.restart();
    await b.warm('id', 2);
    held.open();
    await a.quiet();
    expect(await b.users.get('id', 1)).toMatchObject({ name: 'new' });
  });

  test('a restart from an older snapshot brings no row back', async () => {
    const directory = mkdtempSync(join(tmpdir(), 'keyloader-snapshot-'));
    onTestFinished(() => rmSync(directory, { recursive: true }));
    const server = await ownServer(['--dir', directory]);
    const { db, node, log } = fleet([server]);
    const a = await node();
    await a.warm('id', 1);
    await server.command('SAVE');
    await a.users.invalidateEntity(db.put({ id: 1, name: 'new' }));
    await server.restart();
    expect(await server.command('EXISTS', log)).toBe(':1');
    expect(await (await node()).users.get('id', 1)).toMatchObject({ name: 'new' });
  });

  test('a failover to a replica that missed an invalidation brings no row back', async () => {
    const primary = await ownServer(['--repl-diskless-sync-delay', '0']);
    const replica = await ownServer(['--replicaof', primary.host, String(primary.port)]);
    await until(async () => (await replica.command('INFO')).includes('master_link_status:up'));
    const { db, node } = fleet([primary]);
    const a = await node();
    await a.warm('id', 1);
    await until(async () => (await replica.command('DBSIZE')) === ':4');
    await replica.command('REPLICAOF', 'NO', 'ONE');
    await a.users.invalidateEntity(db.put({ id: 1, name: 'new' }));
    const b = await node({ via: [replica] });
    expect(await b.users.get('id', 1)).toMatchObject({ name: 'new' });
  });

  test('a full Redis takes no rows, but still serves and invalidates', async () => {
    const server = await ownServer();
    const { db, nodes } = fleet([server]);
    const [a, b] = await nodes(2);
    await a.warm('id', 1);
    await server.command('CONFIG', 'SET', 'maxmemory', 1);
    for (const id of [2, 3, 1]) await b.warm('id', id);
    expect(b.source.asked).toEqual([[2], [3]]);
    expect(b.errors.map((error) => error.cause.message)).toEqual([expect.stringMatching(/OOM/)]);
    await a.users.invalidateEntity(db.put({ id: 1, name: 'new' }));
    await b.dropped('id', 1);
    expect(await b.users.get('id', 1)).toMatchObject({ name: 'new' });
  });

  test('a user who is denied INFO can still use the tier', async () => {
    const server = await ownServer();
    await server.command('ACL', 'SETUSER', 'default', '-@dangerous');
    const [a, b] = await fleet([server], 'node-redis 6').nodes(2);
    await a.warm('id', 1);
    await b.users.get('id', 1);
    expect([b.source.calls, a.errors, b.errors]).toEqual([[], [], []]);
  });

  test('many failed invalidations are sent again as one invalidateAll', async () => {
    const server = await ownServer();
    const { node, log } = fleet([server]);
    const [a, b] = [await node(IMPATIENT), await node()];
    await b.warm('id', 1);
    a.tap.before = () => Promise.reject(new Error('down'));
    await failure(a.users.invalidate('id', 100));
    await Promise.allSettled(range(101, 10_200).map((id) => a.users.invalidate('id', id)));
    a.tap.before = () => undefined;
    await b.dropped('id', 1);
    expect(await (await admin(server)).zcard(log)).toBe(5);
  });
});
