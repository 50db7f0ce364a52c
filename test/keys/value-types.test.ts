import { PGlite } from '@electric-sql/pglite';
import fc from 'fast-check';
import { createCache, IndexedStore, keyValueTier } from 'keyloader';
import DataLoader from 'keyloader/dataloader';
import Keyv from 'keyv';
import { describe, expect, it, vi } from 'vitest';
import { failure, settle } from '../support/async.js';

const UUID = '0a1b2c3d-0000-4000-8000-00000000000f';
const GLOBAL_ID = btoa('User:7');

/** Every value that it is asked for has a row. */
function typed(valueType, options = {}) {
  const asked = [];
  const load = (values, { by }) => {
    asked.push(...values);
    return values.map((value) => ({ id: value, [by]: value }));
  };
  const keys = { id: { valueType }, teamId: { valueType, unique: false } };
  const cache = createCache({ name: 'User', scope: 'global', keys, load, ...options });
  const errors = [];
  cache.on('error', (error) => errors.push(error));
  return { cache, asked, errors };
}

const idObject = (text) =>
  new (class Id {
    toString = () => text;
  })();

describe('the spellings of one value', () => {
  it.each([
    [
      'int',
      7,
      [7n, '7', ' 007 ', '+7', '\t7\n', '0x7', '0X_7', '0o7', '0b111', '0_7', idObject('7')],
    ],
    ['int', 0, [-0, '-0', '00']],
    ['int', -2147483648, ['-2147483648', '-0x80000000', -2147483648n]],
    ['int', 2147483647, ['2_147_483_647']],
    ['bigint', 7n, [7, '7', ' 007']],
    ['bigint', 2n ** 53n + 1n, ['9007199254740993', '+09007199254740993']],
    ['bigint', 2n ** 64n - 1n, ['18446744073709551615', '0xFFFF_FFFF_FFFF_FFFF']],
    ['bigint', -(2n ** 63n), ['-9223372036854775808']],
    [
      'uuid',
      UUID,
      [
        UUID.toUpperCase(),
        `{${UUID}}`,
        UUID.replaceAll('-', ''),
        '0a1b-2c3d-0000-4000-8000-0000-0000-000f',
        idObject(UUID.toUpperCase()),
      ],
    ],
  ])('of %s %s are one load, one instance and one invalidation', async (type, value, spellings) => {
    const { cache, asked } = typed(type);
    const rows = await cache.getMany('id', [...spellings, value]);
    expect([asked, new Set(rows).size]).toEqual([[value], 1]);
    for (const spelling of spellings) {
      await cache.get('id', value);
      await cache.invalidate('id', spelling);
      expect(cache.peek('id', value)).toBeUndefined();
    }
  });

  it('are one in rows too, whichever the driver gives', async () => {
    const { cache } = typed('uuid', { load: () => [{ id: UUID.toUpperCase() }] });
    expect(await cache.get('id', UUID)).toEqual({ id: UUID.toUpperCase() });
  });

  it("are those that PostgreSQL's own types take", async () => {
    const db = await PGlite.create();
    const piece = fc.constantFrom(...' \t+-_{}.e', '0', '7', '9', 'f', '0x', '0o', '0b', '1');
    const integer = fc.array(piece, { maxLength: 5 }).map((pieces) => pieces.join(''));
    const groups = fc.array(fc.constantFrom('0aF1', '0aF1-'), { minLength: 8, maxLength: 8 });
    const edge = fc.constantFrom('', '', '', '{', '}', ' ', '0');
    const uuid = fc.tuple(edge, groups, edge).map((parts) => parts.flat().join(''));
    for (const [type, arbitrary] of [
      ['int', integer],
      ['uuid', uuid],
    ]) {
      const texts = fc.sample(arbitrary, { seed: 1, numRuns: 3000 });
      const { rows } = await db.query(
        `SELECT CASE WHEN pg_input_is_valid(t, '${type}') THEN t::${type} END AS id
         FROM unnest($1::text[]) WITH ORDINALITY u(t, n) ORDER BY n`,
        [texts],
      );
      const found = await typed(type).cache.getMany('id', texts);
      expect(rows.filter(({ id }) => id !== null).length).toBeGreaterThan(100);
      expect(texts.map((text, at) => [text, found[at]?.id ?? null])).toEqual(
        texts.map((text, at) => [text, rows[at].id]),
      );
    }
    await db.close();
  });

  it('are typed part by part in a composite, after ignoreCase and normalize', async () => {
    const load = vi.fn(() => [{ id: 1, orgId: 7, slug: 'Ada' }]);
    const normalize = ([orgId, slug]) => [String(orgId).replace('org-', ''), slug];
    const slug = {
      fields: ['orgId', 'slug'],
      valueType: ['int', null],
      ignoreCase: true,
      normalize,
    };
    const { cache } = typed('int', { keys: { id: true, slug }, load });
    const values = [['ORG-007', 'ADA'], { orgId: 7n, slug: 'ada' }, ['seven', 'ada']];
    expect((await cache.getMany('slug', values)).map((row) => row?.id)).toEqual([1, 1, undefined]);
    expect(load.mock.calls.map(([asked]) => asked)).toEqual([[[7, 'ada']]]);
  });

  it("reach a drop-in's batch function, a refresh and a writer as one", async () => {
    let now = 0;
    const remove = vi.fn();
    const { cache, asked } = typed('int', {
      now: () => now,
      refresh: { after: 10, batchSize: 1 },
      writer: { save() {}, remove },
    });
    const strict = async (ids) => ids.map((id) => (id === 7 ? { id: '7' } : null));
    const loader = new DataLoader(strict, { shared: { cache, by: 'id' } });
    expect(await loader.loadMany(['7', 7])).toEqual([{ id: '7' }, { id: '7' }]);
    now = 100;
    await cache.get('id', '07');
    await settle();
    await cache.remove('id', '007');
    expect([asked, remove.mock.calls[0][0]]).toEqual([[7], [7]]);
  });
});

describe('a value that cannot be of the type', () => {
  it.each([
    [
      'int',
      [
        '',
        'abc',
        GLOBAL_ID,
        '7.0',
        7.5,
        '1e3',
        '_7',
        '7_',
        2 ** 31,
        '-2147483649',
        true,
        new Date(7),
        Buffer.from('7'),
      ],
    ],
    ['bigint', [2n ** 64n, '-9223372036854775809', 2 ** 53, 1e30, '7n', '9'.repeat(4000)]],
    ['uuid', [7, UUID.slice(1), `${UUID}0`, `{${UUID}`, `${UUID}-`, `${UUID}\n`]],
  ])('%s has no row, and no batch sees it', async (type, values) => {
    const { cache, asked, errors } = typed(type);
    expect(await cache.getMany('id', values)).toEqual(values.map(() => null));
    expect(await cache.getMany('teamId', values)).toEqual(values.map(() => []));
    expect([cache.peek('id', values[0]), asked, errors, cache.stats().size]).toEqual([
      null,
      [],
      [],
      0,
    ]);
  });

  it.each(['set', 'invalidateEntity'])(
    'in a row for %s is refused, and the row goes',
    async (method) => {
      const { cache } = typed('int');
      await cache.getMany('id', [1, 2]);
      expect(() => cache[method]({ id: 1, teamId: 'x' })).toThrow(/cannot be of valueType/);
      expect([cache.peek('id', 1), cache.peek('id', 2)]).toEqual([undefined, { id: 2 }]);
    },
  );

  it('has no aggregate, and nothing through a drop-in loader', async () => {
    const load = vi.fn();
    const { cache } = typed('int', { aggregates: { count: { per: 'teamId', load } } });
    const through = (by) => new DataLoader(load, { shared: { cache, by } }).load('abc');
    const answers = [cache.get('count', 'abc'), through('id'), through('teamId')];
    expect([await Promise.all(answers), load.mock.calls]).toEqual([[null, null, []], []]);
  });

  it('has no row as part of a composite, through a loader with a cacheKeyFn', async () => {
    const load = vi.fn();
    const slug = { fields: ['orgId', 'slug'], valueType: ['int', null] };
    const { cache } = typed('int', { keys: { id: true, slug } });
    const shared = { cache, by: 'slug' };
    const loader = new DataLoader(load, { shared, cacheKeyFn: JSON.stringify });
    const rows = await loader.loadMany([['abc', 'ada'], { orgId: 'abc', slug: 'ada' }]);
    expect([rows, load.mock.calls]).toEqual([[null, null], []]);
  });

  it.each([[null], [{}], [[7]], [Number.NaN], ['7'.repeat(5000)]])(
    'is still refused if it is no key value at all (%#)',
    async (value) => {
      expect((await failure(typed('int').cache.get('id', value))).code).toMatch(/BAD_KEY|LIMIT/);
    },
  );

  it.each([
    ['remove', (cache) => cache.remove('id', GLOBAL_ID)],
    ['update', (cache) => cache.update('id', GLOBAL_ID, (row) => row)],
  ])('changes nothing in %s(), which tells the error listeners', async (method, call) => {
    const write = vi.fn();
    const { cache, errors } = typed('int', { writer: { save: write, remove: write } });
    const row = await cache.get('id', 7);
    await call(cache);
    expect([cache.peek('id', 7), write.mock.calls]).toEqual([row, []]);
    expect(errors).toMatchObject([{ code: 'BAD_KEY' }]);
    expect(errors[0].message).toMatch(
      new RegExp(`${method}\\(\\) changed nothing.* User.id.* global id`),
    );
    expect(errors[0].message).not.toContain(GLOBAL_ID);
  });

  it('in a row is a BAD_KEY that names the fix, and fails only its own value', async () => {
    const rows = [
      { id: 1, teamId: 2 ** 40 },
      { id: 2, teamId: null },
    ];
    const { cache } = typed('int', { load: () => rows });
    const message = expect.stringMatching(
      /User.teamId: a row has a number .* "int"\. Make valueType/,
    );
    const refusal = { code: 'BAD_KEY', message };
    expect(await cache.getMany('id', [1, 2])).toMatchObject([refusal, rows[1]]);
    expect(await failure(() => cache.set(rows[0]))).toMatchObject(refusal);
    expect(await failure(() => cache.invalidateEntity(rows[0]))).toMatchObject(refusal);
  });

  it('finds nothing in an IndexedStore, which takes every spelling too', () => {
    const store = new IndexedStore({ keys: { id: { valueType: 'int' } } });
    store.set({ id: 7 });
    const found = ['007', 'abc'].map((id) => [
      store.get('id', id),
      store.has('id', id),
      store.delete('id', id),
    ]);
    expect(found).toEqual([
      [{ id: 7 }, true, true],
      [undefined, false, false],
    ]);
  });
});

it.each([
  [
    { valueType: 'integer' },
    /keys.k.valueType must be "int", "bigint" or "uuid", but got "integer"/,
  ],
  [{ valueType: 'toString' }, /must be "int"/],
  [{ valueType: null }, /must be "int"/],
  [{ valueType: ['int', 'int'] }, /must be "int"/],
  [{ valueType: 'int', fields: ['a', 'b'] }, /a list .* or null for each of the key's 2 fields/],
  [{ valueType: ['int', 'text'], fields: ['a', 'b'] }, /a list/],
  [{ valueType: 'int', fields: [] }, /left out, since the key has no fields/],
])('refuses the key %j', (k, message) => {
  expect(() => typed('int', { keys: { id: true, k } })).toThrow(message);
});

it('shares no record of a tier with a process that has another valueType, or none', async () => {
  const store = new Keyv();
  const loads = [];
  for (const valueType of ['int', 'int', 'bigint', undefined]) {
    const { cache, asked } = typed(valueType, {
      tier: keyValueTier(store, { prefix: 'app', version: 1, timeout: '30s' }),
    });
    await cache.get('id', 7);
    await settle();
    loads.push(asked.length);
  }
  expect(loads).toEqual([1, 0, 1, 1]);
});
