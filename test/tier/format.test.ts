import { createCache, keyValueTier } from 'keyloader';
import { afterEach, expect, test, vi } from 'vitest';
import { settle } from '../support/async.js';
import stored from './format-1.json' with { type: 'json' };
import summaries from './format-1-summaries.json' with { type: 'json' };

// What format 1 looks like in a store. Every later release must read it: add, and change nothing.
// The names are Redis's too, so this pins the canonical form of each kind of value for both tiers.
const VALUES = [
  ...[0, -1, 1.5, 1e21, 2n ** 70n, true, false, new Date(5), Buffer.of(0, 255)],
  ...['', '01', '\0t', '\ud800', { toString: () => 'object id' }],
];
const ARGS = {
  all: ['é', 1.5, 2n, true, false, null, undefined, new Date(5), Buffer.of(1), { b: 1, a: [] }],
  id: new URL('id:object'),
};
const ROW = { id: 7, team: 'core' };
const READS = [
  ...VALUES.map((value) => ['id', value, {}, null]),
  ['id', 7, { args: ARGS }, ROW],
  ['team', 'core', { filter: { first: 5 } }, [ROW]],
];
const codec = {
  encode: (row) => Buffer.from(JSON.stringify(row)),
  decode: (bytes) => JSON.parse(Buffer.from(bytes).toString()),
};

const cacheOn = (store) =>
  createCache({
    name: 'User',
    keys: { id: true, team: { unique: false } },
    scope: 'global',
    missingTtl: '1m',
    load: async ([value]) => (value === 7 || value === 'core' ? [ROW] : []),
    tier: keyValueTier(store, { prefix: 'keyloader', version: 1, timeout: '30s', codec }),
  });

afterEach(() => vi.useRealTimers());

test('the records of format 1 are read', async () => {
  vi.setSystemTime(1000);
  for (const [by, value, read, expected] of READS) {
    const users = cacheOn(new Map(Object.entries(stored)));
    expect(await users.get(by, value, read)).toEqual(expected);
    expect(users.stats()).toMatchObject({ tierHits: 1, loads: 0 });
  }
});

test('they are what this release writes', async () => {
  vi.setSystemTime(1000);
  const store = new Map(Object.entries(stored).filter(([, text]) => !text.startsWith('{')));
  for (const [by, value, read] of READS) {
    await cacheOn(store).get(by, value, read);
    await settle();
  }
  // '01' also depends on the mark of its plain spelling, which takes one token more.
  const [added, ...others] = [...store.keys()].filter((name) => !(name in stored));
  const token = `${JSON.stringify([added.split(':').at(-1), store.get(added)])},`;
  store.delete(added);
  const written = [...store].map(([name, text]) => [name, text.replace(token, '')]);
  expect([Object.fromEntries(written), others]).toEqual([stored, []]);
});

test('a record is named after the whole text of long arguments and filters', async () => {
  const store = new Map();
  const read = { args: { a: 'x'.repeat(2000) }, filter: { f: 'y'.repeat(20_000) } };
  await cacheOn(store).get('team', 'core', read);
  await settle();
  expect([...store.keys()]).toContain('keyloader:User:CuzlajAESDROE1GDVyzo2H1uso4M7MiM');
});

// The same for aggregates, connections and a key with no fields.
const SUMMARIES = [
  ['count', 'core', 1],
  ['page', [], { edges: [{ cursor: 'a', node: ROW }], totalCount: 1 }],
];

const summarizingOn = (store) =>
  createCache({
    name: 'User',
    keys: { id: true, team: { unique: false }, all: { fields: [] } },
    scope: 'global',
    aggregates: { count: { per: 'team', load: () => [SUMMARIES[0][2]] } },
    connections: { page: { per: 'all', load: () => [SUMMARIES[1][2]] } },
    tier: keyValueTier(store, { prefix: 'keyloader', version: 1, timeout: '30s' }),
  });

test('the records of aggregates and connections are read, and written alike', async () => {
  vi.setSystemTime(1000);
  const tokens = new Map(Object.entries(summaries).filter(([, text]) => !text.startsWith('{')));
  for (const [by, value, expected] of SUMMARIES) {
    const users = summarizingOn(new Map(Object.entries(summaries)));
    expect([await users.get(by, value), users.stats().loads]).toEqual([expected, 0]);
    await summarizingOn(tokens).get(by, value);
    await settle();
  }
  expect(Object.fromEntries(tokens)).toEqual(summaries);
});
