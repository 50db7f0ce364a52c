import { inspect } from 'node:util';
import { createCache, keyValueTier } from 'keyloader';
import Keyv from 'keyv';
import { afterEach, beforeEach, expect, it, vi } from 'vitest';
import { settle } from '../support/async.js';

let warnings;
beforeEach(() => {
  warnings = vi.spyOn(process, 'emitWarning').mockImplementation(() => {});
});
afterEach(() => vi.restoreAllMocks());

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

it('shares a row that is a proxy unfrozen, freezes what it holds, and warns once', async () => {
  const users = cacheOf({
    load: (ids) => ids.map((id) => extended({ id, name: 'ada', tags: [] })),
  });
  const [row] = await users.getMany('id', [1, 2]);
  expect([{ ...row }.upper, Object.isFrozen(row.tags)]).toEqual(['ADA', true]);
  expect(warnings.mock.calls).toEqual([
    [expect.stringMatching(/^User: rows are proxies.*unsaved.*docs\/orms\.md/), 'KeyloaderWarning'],
  ]);
});

it('leaves a proxy within a row, a list or an aggregate whole', async () => {
  const team = extended({ name: 'core' });
  const users = cacheOf({
    keys: { id: true, all: { fields: [] } },
    load: () => [{ id: 1, teams: [team] }],
    aggregates: { top: { per: 'all', load: () => [team] } },
  });
  const [row, top] = [await users.get('id', 1), await users.get('top', [])];
  expect([Object.isFrozen(row), { ...row.teams[0] }.upper, top.upper]).toEqual([
    true,
    'CORE',
    'CORE',
  ]);
});

it('takes a reload whose added property alone has changed', async () => {
  let version = 0;
  const load = () => {
    const loaded = ++version;
    const row = extended({ id: 1 }, () => loaded);
    delete row[inspect.custom];
    return [row];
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
