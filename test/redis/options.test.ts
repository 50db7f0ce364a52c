import { createCache } from 'keyloader';
import { redisTier } from 'keyloader/redis';
import { createClient, createClientPool } from 'redis';
import { afterEach, describe, expect, onTestFinished, test, vi } from 'vitest';
import { failure, settle, track } from '../support/async.js';
import { hasRedis, startRedis } from '../support/redis.js';
import { userCache } from '../support/source.js';

afterEach(() => vi.useRealTimers());

/** Never connected, so it opens no socket. */
const idleClient = () => createClient();

describe('redisTier', () => {
  test.each([
    ['no options', undefined, /redisTier must be an object/],
    ['no client', {}, /client must be a client or a cluster of ioredis or node-redis/],
    ['a promise of a client', { client: Promise.resolve() }, /got an instance of Promise/],
    ['a pool', { client: createClientPool() }, /client must be a client or a cluster/],
    ['a slip', { client: idleClient(), timeot: 5 }, /Did you mean "timeout"/],
    ['an unknown mode', { client: idleClient(), whenDisconnected: 'x' }, /"bypass" or "serve"/],
    ['no heartbeat', { client: idleClient(), heartbeat: 0 }, /heartbeat must be longer than 0/],
  ])('refuses %s', async (_, options, message) => {
    const error = await failure(() =>
      redisTier(options && { prefix: 'app', version: 1, ...options }),
    );
    expect([error.code, error.message]).toEqual(['BAD_CONFIG', expect.stringMatching(message)]);
  });

  test('ready() gives up after ten seconds, with the cause', async () => {
    vi.useFakeTimers();
    const tier = redisTier({ client: idleClient(), prefix: 'app', version: 1 });
    const ready = track(tier.ready());
    await vi.advanceTimersByTimeAsync(10_001);
    expect([ready.error.code, ready.error.cause.message]).toEqual([
      'TIER',
      'The client is closed, or was never connected.',
    ]);
    await tier.close();
    await settle();
    expect(vi.getTimerCount()).toBe(0);
  });

  test('once closed it takes no cache, and the caches that it has go on alone', async () => {
    const tier = redisTier({ client: idleClient(), prefix: 'app', version: 1 });
    const { users } = userCache({ tier });
    users.on('error', () => {});
    const waiting = failure(tier.ready());
    await tier.close();
    expect((await waiting).code).toBe('CLOSED');
    const options = { name: 'Post', keys: { id: true }, scope: 'global', tier };
    expect((await failure(() => createCache(options))).code).toBe('CLOSED');
    expect(await users.get('id', 1)).toMatchObject({ id: 1 });
    expect((await failure(users.invalidate('id', 1))).message).toMatch(/the tier is closed/);
    expect(users.peek('id', 1)).toBeUndefined();
  });

  test.skipIf(!hasRedis)('a client may be connected after the tier is made', async () => {
    const server = await startRedis();
    onTestFinished(() => server.stop());
    const client = createClient({ url: server.url });
    const tier = redisTier({ client, prefix: 'app', version: 1, timeout: '30s' });
    const { users } = userCache({ tier });
    await client.connect();
    await tier.ready();
    await users.get('id', 1);
    await users.close();
    expect(await client.dbSize()).toBe(4);
    await tier.close();
    client.destroy();
  });
});
