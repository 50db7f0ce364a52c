import { createCache } from 'keyloader';
import DataLoader from 'keyloader/dataloader';
import { describe, expect, it } from 'vitest';
import { gate, settle } from '../support/async.js';
import { ModelTier } from '../support/model-tier.js';

const UUID = '0a1b2c3d-0000-4000-8000-00000000000f';
const PAIRS = [
  ['ada', 'ADA'],
  ['Ada', 'aDA'],
  ['strasse', 'STRAßE'],
  ['cafe', 'Café'],
  ['ab', 'ab  '],
  [7, '007'],
  [7, ' +7.0'],
  [-7, '-07'],
  [0, '-0'],
  [4.5, '4.50'],
  [0.5, '.5'],
  [12_345_678_901n, '012345678901'],
  [UUID, UUID.toUpperCase()],
  [UUID, UUID.replaceAll('-', '')],
  [UUID.replaceAll('-', ''), `{${UUID}}`],
  ['00000000-0000-0000-0000-000000000007', '00000000000000000000000000000007'],
].flatMap(([a, b]) => [
  [a, b],
  [b, a],
]);

/** Every answer has the source's version, and every row the value that it was asked by. */
function versioned(options = {}, source = { version: 1, wait: undefined }) {
  const answer = (make) => async (values) => {
    const answers = values.map((value) => make(value, source.version));
    await source.wait;
    return answers;
  };
  const cache = createCache({
    name: 'Thing',
    scope: 'global',
    missingTtl: '1m',
    keys: { id: true, code: true, tag: { unique: false }, pair: { fields: ['org', 'name'] } },
    load: {
      id: answer((id, version) => ({ id, version })),
      code: answer((code, version) => (version === 1 ? null : { id: 'other', code, version })),
      tag: answer((_, version) => (version === 1 ? [] : [{ id: 'listed', version }])),
      pair: answer(([org, name], version) => ({ id: 'paired', org, name, version })),
    },
    aggregates: { count: { per: 'tag', load: answer((_, version) => version) } },
    ...options,
  });
  return { cache, source };
}

const KINDS = [
  ['an entity', 'id', (value) => value, (row) => row.version],
  ['a missing marker', 'code', (value) => value, (row) => row?.version ?? 1],
  ['a list', 'tag', (value) => value, (rows) => rows[0]?.version ?? 1],
  ['an aggregate', 'count', (value) => value, (count) => count],
  ["a composite's entity", 'pair', (value) => [1, value], (row) => row.version],
];

describe.each(KINDS)('an invalidation by another spelling', (kind, by, keyed, versionOf) => {
  const eachPair = async (test) => {
    for (const [read, written] of PAIRS) {
      expect(versionOf(await test(keyed(read), keyed(written))), `${read}, ${written}`).toBe(2);
    }
  };

  it(`reaches ${kind} in memory`, () =>
    eachPair(async (read, written) => {
      const { cache, source } = versioned();
      await cache.get(by, read);
      source.version++;
      cache.invalidate(by, written);
      return cache.get(by, read);
    }));

  it(`reaches ${kind} in flight`, () =>
    eachPair(async (read, written) => {
      const { cache, source } = versioned();
      const { promise, open } = gate();
      source.wait = promise;
      const early = cache.get(by, read);
      await settle();
      source.version++;
      cache.invalidate(by, written);
      open();
      await early;
      return cache.get(by, read);
    }));

  it(`reaches ${kind} in a tier, from a process that never read it`, () =>
    eachPair(async (read, written) => {
      const tier = new ModelTier();
      const { cache, source } = versioned({ tier: tier.connect() });
      const another = () => versioned({ tier: tier.connect() }, source).cache;
      await cache.get(by, read);
      await settle();
      source.version++;
      expect(versionOf(await another().get(by, read))).toBe(1);
      await another().invalidate(by, written);
      return another().get(by, read);
    }));
});

it.each([
  ['invalidateEntity', (cache) => cache.invalidateEntity({ id: 'ADA' })],
  ['set', (cache) => cache.set({ id: 'ADA' })],
  [
    'clear',
    (cache) => new DataLoader(async () => [], { shared: { cache, by: 'id' } }).clear('ADA'),
  ],
])('%s reaches the other spellings too', async (_, report) => {
  const { cache } = versioned();
  await cache.getMany('id', ['ada', 'Ada', 'bob']);
  report(cache);
  expect(['ada', 'Ada', 'bob'].filter((id) => cache.peek('id', id))).toEqual(['bob']);
});

it('tells spellings apart in reads', async () => {
  const { cache } = versioned();
  const values = ['ada', 'ADA', 7, '007'];
  await cache.getMany('id', values);
  expect(values.map((id) => cache.peek('id', id).id)).toEqual(values);
});

it('takes no other value for a spelling', async () => {
  const { cache } = versioned();
  const others = [70, -7, 0.7, 7.07, '7a', 'a b', true, new Date(7), Buffer.from('7')];
  await cache.getMany('id', others);
  for (const value of ['007', 'AB', 'true']) cache.invalidate('id', value);
  expect(cache.stats().size).toBe(others.length);
});
