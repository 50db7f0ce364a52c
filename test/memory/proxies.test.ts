import { inspect, types } from 'node:util';
import { createCache, keyValueTier } from 'keyloader';
import Keyv from 'keyv';
import { expect, it } from 'vitest';
import { settle } from '../support/async.js';

/** As an extended Prisma client gives a row: the proxy adds a property, and describes no value. */
function extended(row, compute = () => row.name.toUpperCase()) {
  const added = { enumerable: true, configurable: true, writable: true };
  return new Proxy(
    { ...row, [inspect.custom]: () => 'row' },
    {
      get: (target, name) => (name === 'upper' ? compute() : target[name]),
      ownKeys: (target) => [...Reflect.ownKeys(target), 'upper'],
      getOwnPropertyDescriptor: (target, name) =>
        name === 'upper' ? added : Reflect.getOwnPropertyDescriptor(target, name),
    },
  );
}

const cacheOf = (options) =>
  createCache({ name: 'User', scope: 'global', keys: { id: true }, ...options });

it('shares a frozen copy of a row that is a proxy, by every key and after an equal reload', async () => {
  const given = [];
  const load = () => [given[given.push(extended({ id: 1, name: 'ada', tags: [] })) - 1]];
  const users = cacheOf({ keys: { id: true, name: true }, load });
  const row = await users.get('id', 1);
  expect(row).toStrictEqual({ id: 1, name: 'ada', tags: [], upper: 'ADA' });
  expect([types.isProxy(row), ...[row, row.tags].map(Object.isFrozen)]).toEqual([
    false,
    true,
    true,
  ]);
  given[0].tags.push('mine');
  expect(await users.get('name', 'ada', { passthrough: true })).toBe(row);
  expect(row.tags).toEqual([]);
});

it('gives the copy to whoever saves a proxy, through or behind', async () => {
  for (const behind of [undefined, { wait: 0 }]) {
    const save = (rows) => rows.map((row) => extended({ id: row.id, name: row.name }));
    const users = cacheOf({ load: () => [], writer: { save, remove() {}, behind } });
    const saved = await users.save(extended({ id: 1, name: 'ada' }));
    expect(users.peek('id', 1)).toBe(saved);
    await users.flush();
    expect([types.isProxy(saved), saved.upper]).toEqual([false, 'ADA']);
  }
});

it('copies a proxy of an array, a Map or an instance', async () => {
  class Address {
    city = 'London';
  }
  const reactive = (target) =>
    new Proxy(target, {
      get: (_, name) =>
        target instanceof Map && name !== 'constructor' ? target[name].bind(target) : target[name],
    });
  const parts = () => ({ tags: ['a'], seats: new Map([[1, 2]]), address: new Address() });
  const given = Object.entries(parts()).map(([name, part]) => [name, reactive(part)]);
  const row = await cacheOf({ load: () => [{ id: 1, ...Object.fromEntries(given) }] }).get('id', 1);
  expect(row).toStrictEqual({ id: 1, ...parts() });
  expect(Object.values(row).some(types.isProxy)).toBe(false);
  expect(Object.values(row).every(Object.isFrozen)).toBe(true);
});

it('copies a proxy within a row, a list or an aggregate, and leaves it whole', async () => {
  const team = extended({ name: 'core' });
  const users = cacheOf({
    keys: { id: true, all: { fields: [] } },
    load: () => [{ id: 1, teams: [team] }],
    aggregates: { top: { per: 'all', load: () => [team] } },
  });
  const [row, top] = [await users.get('id', 1), await users.get('top', [])];
  expect([row, row.teams[0], top].every(Object.isFrozen)).toBe(true);
  expect([row.teams[0].upper, top.upper, { ...team }.upper]).toEqual(['CORE', 'CORE', 'CORE']);
});

it('takes a reload whose added property alone has changed', async () => {
  let version = 0;
  const load = () => {
    const loaded = ++version;
    return [extended({ id: 1 }, () => loaded)];
  };
  const users = cacheOf({ load });
  await users.get('id', 1);
  expect((await users.get('id', 1, { passthrough: true })).upper).toBe(2);
});

it('gives another process the added property through a tier', async () => {
  const store = new Keyv();
  const started = (load) =>
    cacheOf({ load, tier: keyValueTier(store, { prefix: 'app', version: 1, timeout: '30s' }) });
  await started(() => [extended({ id: 1, name: 'ada' })]).get('id', 1);
  await settle();
  expect(await started(() => []).get('id', 1)).toEqual({ id: 1, name: 'ada', upper: 'ADA' });
});
