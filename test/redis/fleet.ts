import { createCache } from 'keyloader';
import { redisTier } from 'keyloader/redis';
import { onTestFinished } from 'vitest';
import { settle } from '../support/async.js';
import { until } from '../support/redis.js';
import { range, TestSource, user } from '../support/source.js';
import { CLIENTS, Tap } from './clients.js';

export const KEYS = {
  id: true,
  login: true,
  email: { ignoreCase: true },
  team: { unique: false },
};

/** Users 1 to 20. The odd ones are in team 1, and the even ones in team 0. */
export const table = () => new TestSource(range(1, 20).map((id) => user(id, { team: id % 2 })));

let fleets = 0;

/**
 * What stands for several processes in one test: each node has a client, a tier and a cache of
 * its own, and all read one table. Unless a test says so, no timeout or heartbeat comes due.
 */
export function fleet(servers, kind = 'ioredis 5', shared = {}) {
  const prefix = `fleet${++fleets}`;
  const db = table();

  async function node({
    tier: tierOptions,
    client: clientOptions,
    via,
    ready,
    release = { createCache, redisTier },
    ...options
  } = {}) {
    const { client, close } = await CLIENTS[kind](via ?? servers, clientOptions);
    const tap = new Tap(client);
    const tier = release.redisTier({
      client: tap.client,
      prefix,
      version: 1,
      timeout: '30s',
      heartbeat: '1h',
      ...shared.tier,
      ...tierOptions,
    });
    const source = new TestSource();
    source.rows = db.rows;
    const errors = [];
    const cacheOf = (more = {}) => {
      const { tier: _, ...common } = shared;
      const base = { name: 'User', keys: KEYS, scope: 'global', load: source.load, ttl: '10m' };
      const made = release.createCache({ ...base, ...common, ...options, ...more, tier });
      made.on('error', (error) => errors.push(error));
      return made;
    };
    const users = cacheOf();
    onTestFinished(async () => {
      source.releaseAll();
      await tier.close();
      await close();
    });
    if (ready !== false) await tier.ready();

    /** Waits for the writes that the tier makes in the background. */
    const quiet = () =>
      until(async () => {
        await settle();
        return tap.underWay === 0;
      });
    /** Reads, and waits until Redis has what was loaded. */
    const warm = async (by, value, read?) => {
      const result = await users.get(by, value, read);
      await quiet();
      return result;
    };
    const dropped = (by, value, read?) => until(() => users.peek(by, value, read) === undefined);
    return { users, source, tier, tap, client, errors, cacheOf, quiet, warm, dropped };
  }

  const nodes = (count, options?) => Promise.all(range(1, count).map(() => node(options)));
  return { db, prefix, node, nodes, log: `{${prefix}:User}:log` };
}

/** A connection for looking at Redis and meddling with it, which lasts for one test. */
export async function admin(server) {
  const { client, close } = await CLIENTS['ioredis 5']([server]);
  onTestFinished(close);
  return client;
}

/** Gives a node further types, each of which holds user 1. */
export async function withTypes(node, count) {
  const types = range(1, count).map((n) => node.cacheOf({ name: `Type${n}` }));
  await node.tier.ready();
  await Promise.all(types.map((type) => type.get('id', 1)));
  await node.quiet();
  return types;
}

/** Keeps the event loop from turning. */
export function block(ms) {
  Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, ms);
}

export async function recordKeys(redis, prefix) {
  return (await redis.keys(`{${prefix}:*`)).filter((key) => !key.endsWith(':log'));
}
