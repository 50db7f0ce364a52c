// @module-tag slow
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { SCRIPT } from '../../src/redis/script.js';
import { ROOT } from '../support/command.js';
import { hasRedis, startCluster, startRedis, startSentinel, until } from '../support/redis.js';
import { CLIENTS } from './clients.js';
import { admin, fleet, withTypes } from './fleet.js';

const manual = readFileSync(join(ROOT, 'docs/redis.md'), 'utf8');
const RULE = /^ACL SETUSER [^`]+/m.exec(manual)[0].trim().split(/\s+/);
const login = { username: RULE[2], password: RULE.find((word) => word.startsWith('>')).slice(1) };

describe.skipIf(!hasRedis)("the manual's ACL rule", () => {
  const setups = {};
  beforeAll(async () => {
    const starts = [startRedis(), startCluster(), startSentinel()];
    const [single, { nodes }, { sentinel, pair }] = await Promise.all(starts);
    setups.standalone = { address: [single], nodes: [single] };
    setups.cluster = { address: nodes, nodes };
    setups.Sentinel = { address: [sentinel], nodes: pair };
    const isFrom72 = /setinfo/i.test(await single.command('CLIENT', 'HELP'));
    const rule = isFrom72 ? [...RULE, '+client|setinfo'] : RULE;
    for (const server of [single, ...nodes, ...pair]) await server.command(...rule);
  });
  afterAll(async () => {
    const all = Object.values(setups).flatMap(({ address, nodes }) => [...address, ...nodes]);
    await Promise.all(all.map((server) => server.stop()));
  });

  describe.each(['standalone', 'cluster', 'Sentinel'])('%s', (topology) => {
    test.each(Object.keys(CLIENTS))('is all that %s needs', async (kind) => {
      const { address, nodes: servers } = setups[topology];
      const admins = await Promise.all(servers.map(admin));
      for (const redis of admins) await redis.multi().script('FLUSH').acl('LOG', 'RESET').exec();
      const tier = { prefix: 'shop', version: kind, heartbeat: '100ms' };
      const { db, nodes } = fleet(address, kind, { tier, ttl: '2h' });
      const client = { login, ...(topology === 'standalone' && { db: 1, database: 1 }) };
      const [a, b] = await nodes(2, { client });
      await withTypes(b, 5);
      await a.warm('team', 1);
      await a.users.invalidate('id', 2);
      await b.users.get('login', 'user1');
      expect(b.users.stats().tierHits).toBe(1);
      await a.users.invalidateEntity(db.put({ id: 1, name: 'new' }));
      await b.dropped('id', 1);
      await a.users.invalidateAll();
      await until(() => b.tap.count('bulletin') > 1);
      await a.tier.close();
      await (a.client.quit ? a.client.quit() : a.client.close());
      for (const redis of admins) expect(await redis.acl('LOG')).toEqual([]);
    });
  });

  test('names every command of the script, even those that are seldom run', async () => {
    const called = [...SCRIPT.matchAll(/redis\.p?call\('(\w+)'/g)].map(([, name]) => name);
    const allowed = RULE.map((word) => word.slice(1).split('|')[0].toUpperCase());
    expect(called).toContain('ZREMRANGEBYRANK');
    expect(called.filter((name) => !allowed.includes(name))).toEqual([]);
  });
});
