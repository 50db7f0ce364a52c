// @module-tag slow
import fc from 'fast-check';
import { afterEach, beforeEach, expect, it, vi } from 'vitest';
import { NestedReads } from '../../src/load/nested-reads.js';
import { settle } from '../support/async.js';
import { DependencyModel, matches, partsOf, queriesOf, TYPES, VALUES } from './dependency-model.js';

beforeEach(() => vi.useFakeTimers());
afterEach(() => {
  vi.useRealTimers();
  vi.restoreAllMocks();
});

const one = fc.constantFrom;
const rarely = (odds) => one(...new Array(odds - 1).fill(false), true);
const step = (weight, kind, arbitrary = fc.constant({})) => ({
  weight,
  arbitrary: fc
    .tuple(arbitrary, rarely(5))
    .map(([fields, sameTick]) => ({ kind, ...fields, sameTick })),
});
const PLACES = TYPES.flatMap((type) => VALUES.id.map((id) => ({ type, id })));
const aQuery = one(...[...TYPES, 'Shop', 'Mall', 'Mall'].flatMap(queriesOf));

/** Of its own type it reads only rows below `id`, so that no answer needs itself. */
function readsOf(type, id) {
  const [nearest, farther] = TYPES.slice(0, TYPES.indexOf(type)).reverse().map(queriesOf);
  const own = queriesOf(type).filter(({ by, value }) => by === 'id' && value < id);
  const choices = [nearest, nearest, farther, own, own].flatMap((each) => each ?? []);
  if (choices.length === 0) return fc.constant([]);
  const query = one(...choices);
  return nearest
    ? fc.oneof(fc.tuple(query), fc.tuple(query), fc.array(query, { maxLength: 2 }))
    : fc.array(query, { maxLength: 1 });
}

/** A row to write, or to remove if it has no `fields`. */
const changeAt = ({ type, id }, requiredKeys) => {
  const fields = {
    login: one(VALUES.login[id - 1], ...VALUES.login),
    team: one(...VALUES.team),
    reads: readsOf(type, id),
  };
  return fc
    .option(fc.record(fields, { requiredKeys }), { freq: 6 })
    .map((fields) => ({ type, id, fields }));
};
const aChange = fc.oneof(...PLACES.map((place) => changeAt(place, [])));

const settings = (options, layout = {}) => {
  const typeOf = (type) =>
    fc.record({
      options: fc.record(options),
      waits: one([], [], ['before'], ['after'], ['after'], ['before', 'after']),
      /** Whether a list takes its rows from its own cache. */
      passesOn: fc.boolean(),
      /** Whether a stand-in takes the place of a read that has failed. */
      catches: fc.boolean(),
      digestReads: readsOf(type, Infinity),
    });
  return fc.record({
    types: fc.record(Object.fromEntries(TYPES.map((type) => [type, typeOf(type)]))),
    rows: fc.tuple(...PLACES.map((place) => changeAt(place, ['login', 'team', 'reads']))),
    tier: fc.constant(layout.tier),
    keyless: fc.constant(layout.keyless),
  });
};
const TIGHT = {
  maxEntries: one(1, 2, 4, 100, 100),
  eviction: one('s3-fifo', 'lru'),
  maxBatchSize: one(100, 100, 1),
  ttl: one(1000, 60_000),
  missingTtl: one(1000, 1000, 0),
};
const AMPLE = { ttl: fc.constant(60_000), missingTtl: fc.constant(60_000) };

const WAYS = ['id', 'login', 'team', 'set', 'set', 'invalidateEntity', 'partial', 'all'];
const aWrite = fc
  .tuple(aChange, one(...WAYS), one('none', 'exact', 'exact'))
  .map(([change, how, hint]) => ({ ...change, how, hint }));

const scripts = (process) => {
  const read = fc.record({ query: aQuery, process, anonymous: rarely(4) });
  return fc.array(
    fc.oneof(
      step(8, 'read', read),
      step(4, 'readAgain', fc.record({ at: fc.nat(2), process })),
      step(5, 'write', aWrite),
      step(6, 'release', fc.record({ at: fc.nat(9), fails: rarely(10) })),
      step(3, 'drain'),
      step(2, 'elapse', fc.record({ ms: one(100, 600, 600) })),
    ),
    { minLength: 1, maxLength: 60, size: 'max' },
  );
};

/** Gives each type's hits. */
async function play(given, script) {
  const model = new DependencyModel(given);
  const asked = [];
  try {
    for (const { kind, sameTick, ...fields } of script) {
      if (kind === 'read') asked.unshift(fields.query);
      if (kind === 'elapse') vi.advanceTimersByTime(fields.ms);
      else if (kind === 'drain') await model.drain();
      else if (kind !== 'readAgain') model[kind](fields);
      else if (asked.length > 0) model.read({ ...fields, query: asked[fields.at % asked.length] });
      if (sameTick) continue;
      await settle();
      model.check();
    }
    await model.drain();
    // What the tier holds shows only when it is read.
    for (const query of asked) model.read({ query });
    await model.drain();
    model.check();
    return model.hits;
  } finally {
    await model.close();
  }
}

const runs = (usual) => ({
  seed: Number(process.env.MODEL_SEED ?? 1),
  numRuns: Number(process.env.MODEL_RUNS ?? usual),
});

it.each([
  ['in one process', {}, one(0), 200],
  ['through caches with no keys', { keyless: true }, one(0), 80],
  ['in two processes that share a tier', { tier: true }, one(0, 1), 80],
])('gives nothing that was worked out from old data, %s', async (_, layout, process, usual) => {
  const withHits = new Set();
  const property = fc.asyncProperty(settings(TIGHT, layout), scripts(process), async (...given) => {
    for (const [at, hits] of (await play(...given)).entries())
      if (hits > 0) withHits.add(TYPES[at]);
  });
  await fc.assert(property, runs(usual));
  expect(withHits).toEqual(new Set(TYPES));
});

it('drops an answer for a write that it shows, and for no other that is reported exactly', async () => {
  const seen = new Set();
  const property = fc.asyncProperty(
    settings(AMPLE),
    aQuery,
    aChange,
    async (given, query, change) => {
      const model = new DependencyModel(given);
      try {
        const result = model.read({ query });
        await model.drain();
        const parts = partsOf({ query, answer: result.value });
        const { old, row } =
          model.write({ ...change, how: 'invalidateEntity', hint: 'exact' }) ?? {};
        const shows = parts.some((part) => matches(old, part.query) || matches(row, part.query));
        expect(model.peek(query)).toEqual(shows ? undefined : result.value);
        const types = new Set(parts.map((part) => part.query.type));
        if (types.size === TYPES.length && change.type === 'Review') seen.add(shows);
      } finally {
        await model.close();
      }
    },
  );
  await fc.assert(property, runs(200));
  // Both happened to an answer that is two types away from the write.
  expect(seen).toEqual(new Set([true, false]));
});

it('is caught giving a stale answer once a load no longer checks what it has read', async () => {
  vi.spyOn(NestedReads.prototype, 'isStale', 'get').mockReturnValue(false);
  const property = fc.asyncProperty(settings(TIGHT), scripts(one(0)), async (...given) => {
    await play(...given);
  });
  const { errorInstance } = await fc.check(property, { ...runs(200), endOnFailure: true });
  expect(errorInstance.message).toMatch(/^Stale/);
});
