import fc from 'fast-check';
import { createCache, IndexedStore, keyValueTier } from 'keyloader';
import DataLoader from 'keyloader/dataloader';
import { describe, expect, it, onTestFinished } from 'vitest';
import { failure, gate, settle } from '../support/async.js';
import { blog } from '../support/graphql.js';
import { ids } from '../support/source.js';

const where = (row) => !row.isRemoved;
const KEYS = {
  id: true,
  email: { where },
  member: { fields: ['orgId', 'email'], where },
  teamId: { unique: false, where },
  orgId: { unique: false, immutable: true, where },
  all: { fields: [], where },
};
const READS = [
  ...[1, 2, 3, 4].map((id) => ['id', id]),
  ...['Ada', 7].flatMap((email) => [
    ['email', email],
    ['member', [1, email]],
  ]),
  ...[1, 2].flatMap((value) => [
    ['teamId', value],
    ['orgId', value],
    ['count', value],
  ]),
  ['all', []],
];
const seat = (id, changes = {}) => ({
  id,
  orgId: id < 4 ? 1 : 2,
  teamId: 1,
  email: 'Ada',
  isRemoved: false,
  ...changes,
});

/** Its batch functions also give the rows that fail `where`. */
class Seats {
  rows = new Map();
  loads = 0;

  constructor(rows = [seat(1, { isRemoved: true }), seat(2)]) {
    for (const row of rows) this.rows.set(row.id, row);
  }

  with(by, value) {
    const fields = by === 'count' ? ['teamId'] : (KEYS[by].fields ?? [by]);
    return [...this.rows.values()]
      .filter((row) => fields.every((field, at) => row[field] === [value].flat()[at]))
      .map((row) => ({ ...row }))
      .sort((a, b) => a.id - b.id);
  }

  truth(by, value) {
    const rows = this.with(by, value).filter((row) => by === 'id' || where(row));
    if (by === 'count') return rows.length;
    return ['id', 'email', 'member'].includes(by) ? (rows[0] ?? null) : rows;
  }

  flat = (values, { by }) => {
    this.loads++;
    return values.flatMap((value) => this.with(by, value));
  };

  writer = {
    save: async (rows) => {
      const saved = rows.map((row) => ({ id: this.rows.size + 1, ...row }));
      for (const row of saved) this.rows.set(row.id, row);
      return saved;
    },
    remove: async (gone) => void gone.map((id) => this.rows.delete(id)),
  };

  cache(options = {}) {
    const count = (teams) => teams.map((team) => this.truth('count', team));
    const cache = createCache({
      name: 'Seat',
      scope: 'global',
      keys: KEYS,
      load: this.flat,
      aggregates: { count: { per: 'teamId', load: count } },
      ttl: '1h',
      missingTtl: '1h',
      ...options,
    });
    onTestFinished(() => cache.close());
    return cache;
  }
}

const REPORTS = {
  set: (cache, row) => cache.set(row),
  'set with before': (cache, row, before) => cache.set(row, { before, insert: !before }),
  invalidate: (cache, row) => cache.invalidate('id', row.id),
  'a partial row': (cache, { id, teamId }) => cache.invalidateEntity({ id, teamId }),
  'a row with before': (cache, row, before) =>
    cache.invalidateEntity(row, { before, insert: !before }),
};

const step = fc.oneof(
  fc.record({ read: fc.subarray(READS) }),
  fc.record({
    id: fc.integer({ min: 1, max: 4 }),
    changes: fc.record({
      teamId: fc.constantFrom(1, 2),
      email: fc.constantFrom('Ada', 7),
      isRemoved: fc.boolean(),
    }),
    report: fc.constantFrom(...Object.keys(REPORTS), 'save', 'save'),
  }),
);

describe("a key's where", () => {
  it.each([
    ['written through', () => ({})],
    ['written behind', () => ({ behind: { wait: '1h' } })],
    ['with a tier', () => ({ tier: keyValueTier(new Map(), { prefix: 'app', version: 1 }) })],
  ])('holds whatever is read, written and reported: %s', async (_, optionsOf) => {
    const holds = async (steps) => {
      const [table, truth] = [new Seats(), new Seats()];
      const { behind, tier } = optionsOf();
      const cache = table.cache({ tier, writer: { ...table.writer, behind } });
      const errors = [];
      cache.on('error', (error) => errors.push(error));
      for (const { read, id, changes, report } of [...steps, { read: READS }]) {
        for (const [by, value] of read ?? []) {
          const got = await cache.get(by, value);
          const sorted = Array.isArray(got) ? got.toSorted((a, b) => a.id - b.id) : got;
          expect([by, value, sorted]).toEqual([by, value, truth.truth(by, value)]);
        }
        if (read) continue;
        const [row, before] = [seat(id, changes), truth.rows.get(id)];
        if (where(row) && (truth.truth('email', row.email)?.id ?? id) !== id) continue;
        truth.rows.set(id, row);
        if (report === 'save') {
          await cache.save({ ...row });
          continue;
        }
        await cache.flush();
        table.rows.set(id, row);
        await REPORTS[report](cache, { ...row }, before);
      }
      expect(errors).toEqual([]);
    };
    const steps = fc.array(step, { minLength: 6, maxLength: 16 });
    await fc.assert(fc.asyncProperty(steps, holds), { seed: 1, numRuns: 25 });
  });

  it('leaves out a row that fails it, also where results go by position', async () => {
    const table = new Seats();
    const load = { email: () => [table.rows.get(1)], teamId: () => [table.with('teamId', 1)] };
    const cache = table.cache({ load });
    expect(ids(await cache.get('teamId', 1))).toEqual([2]);
    const loader = new DataLoader(load.email, { shared: { cache, by: 'email' } });
    await cache.invalidate('id', 2);
    expect([await loader.load('Ada'), cache.peek('email', 'Ada')]).toEqual([null, null]);
  });

  it('lets a row that fails it displace neither the row with its value nor a missing marker', async () => {
    const table = new Seats([
      seat(1, { isRemoved: true }),
      seat(2),
      seat(3, { email: 7, isRemoved: true }),
    ]);
    const cache = table.cache();
    const before = await cache.getMany('email', ['Ada', 7]);
    await cache.getMany('id', [1, 3]);
    expect([cache.peek('email', 'Ada'), cache.peek('email', 7)]).toEqual(before);
    expect(before).toEqual([seat(2), null]);
  });

  it.each([
    ['email', 'ada '],
    ['member', [1, 'Ada']],
    ['teamId', 1],
  ])('lets an invalidation by %s reach such a row, in memory and on its way', async (by, value) => {
    const table = new Seats();
    const held = gate();
    const cache = table.cache({ load: (...call) => held.promise.then(() => table.flat(...call)) });
    const reading = cache.get('id', 1);
    await settle();
    await cache.invalidate(by, value);
    held.open();
    await reading;
    expect(cache.peek('id', 1)).toBeUndefined();
    await cache.get('id', 1);
    await cache.invalidate(by, value);
    expect(cache.peek('id', 1)).toBeUndefined();
  });

  it('is followed by another process through the tier, and passes its audit', async () => {
    const [table, store] = [new Seats(), new Map()];
    const start = (audit) =>
      table.cache({ audit, tier: keyValueTier(store, { prefix: 'app', version: 1 }) });
    const read = async (cache) => [
      await cache.get('id', 1),
      await cache.get('email', 'Ada'),
      await cache.get('all', []),
    ];
    const first = start(1);
    const loaded = await read(first);
    await read(first);
    await settle();
    expect(first.stats()).toMatchObject({ audits: 3, invalidations: 0 });
    table.loads = 0;
    expect([await read(start(0)), table.loads]).toEqual([loaded, 0]);
  });

  it('gives each of two inserts with one value its own row', async () => {
    const table = new Seats([]);
    const save = async (rows) =>
      (await Promise.all(rows.map((row) => table.writer.save([row])))).flat();
    const cache = table.cache({ writer: { ...table.writer, save } });
    const { id: _, ...live } = seat(1);
    const saved = await Promise.all([cache.save({ ...live, isRemoved: true }), cache.save(live)]);
    expect(saved).toEqual([seat(1, { isRemoved: true }), seat(2)]);
  });

  it.each([undefined, { wait: '1h' }])(
    'keeps an update by the key from a row that has just left it (behind: %j)',
    async (behind) => {
      const table = new Seats();
      const cache = table.cache({ writer: { ...table.writer, behind } });
      const seen = [];
      const leave = (row) => seen.push(row?.id) && row && { ...row, isRemoved: true };
      await Promise.allSettled([1, 2].map(() => cache.update('email', 'Ada', leave)));
      expect([seen.filter(Boolean), await cache.get('email', 'Ada')]).toEqual([[2], null]);
    },
  );

  it('has a count wait for a write behind of a row that fails it', async () => {
    const table = new Seats();
    const load = (teams) => teams.map((team) => table.with('teamId', team).length);
    const writer = { ...table.writer, behind: { wait: '1h' } };
    const cache = table.cache({ writer, aggregates: { ever: { per: 'teamId', load } } });
    await cache.get('id', 1);
    await cache.save(seat(1, { teamId: 2, isRemoved: true }));
    expect(await cache.get('ever', 2)).toBe(1);
  });

  it('finds the rows of inserts that fail it, in whatever order the writer gives them', async () => {
    const table = new Seats([]);
    const save = async (rows) => (await table.writer.save(rows)).toReversed();
    const cache = table.cache({ writer: { ...table.writer, save } });
    const rows = ['Ada', 'Bob'].map((email) => ({ orgId: 1, teamId: 1, email, isRemoved: true }));
    expect(await Promise.all(rows.map((row) => cache.save(row)))).toMatchObject(rows);
  });

  it('is added in types to a key that a directive declares', async () => {
    const types = { User: { keys: { email: { where: (row) => row.id !== 1 } } } };
    const { query } = blog({ types });
    await query('{ user(id: 1) { id } }');
    const { data } = await query(
      '{ a: user(email: "USER1@example.com") { id } b: user(email: "USER2@example.com") { id } }',
    );
    expect(data).toEqual({ a: null, b: { id: '2' } });
  });

  it('keeps a row out of those indexes of an IndexedStore', () => {
    const store = new IndexedStore({ keys: KEYS });
    const added = [
      seat(1, { isRemoved: true }),
      seat(2),
      seat(3, { isRemoved: true }),
      seat(4),
    ].map((row) => store.add(row));
    const shown = () =>
      READS.slice(4, 6)
        .concat([
          ['teamId', 1],
          ['all', []],
        ])
        .flatMap((read) => ids(store.getAll(...read)));
    expect([added, shown()]).toEqual([
      [true, true, true, false],
      [2, 2, 2, 2],
    ]);
    store.set(seat(2, { isRemoved: true }));
    expect([shown(), store.delete('teamId', 1), store.size]).toEqual([[], false, 3]);
    store.set(seat(1));
    expect(shown()).toEqual([1, 1, 1, 1]);
  });

  it.each([
    [{ id: { where } }, /the primary key id has where/],
    [{ id: true, email: { where: 'live' } }, /keys.email.where must be a function/],
    [{ id: true, email: { where: async () => false } }, /Seat.email: where gave a promise/],
    [{ id: true, email: { where: (row) => row.a.b } }, /Seat.email: .* Mend its extract, where/],
  ])('is refused as %o', async (keys, message) => {
    const read = async () => new Seats().cache({ keys, aggregates: {} }).get('id', 1);
    expect((await failure(read())).message).toMatch(message);
  });
});
