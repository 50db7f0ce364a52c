import fc from 'fast-check';
import { expect, it } from 'vitest';
import { IdMap } from '../../src/store/id-map.js';
import { range } from '../support/source.js';

function mapOf(ids) {
  const map = new IdMap();
  for (const id of ids) map.set(id, { id });
  return map;
}

const idsIn = (values) => new Set([...values].map(({ id }) => id));

it('agrees with a Map, whatever comes and goes', () => {
  const someIds = fc.uniqueArray(fc.oneof(fc.nat(999_999_999), fc.string({ maxLength: 2 })), {
    minLength: 1,
    maxLength: 40,
    size: 'max',
  });
  const someSteps = fc.array(fc.tuple(fc.nat(), fc.boolean()), { maxLength: 200, size: 'max' });
  fc.assert(
    fc.property(someIds, someSteps, (ids, steps) => {
      const [map, model] = [new IdMap(), new Map()];
      for (const [pick, sets] of steps) {
        const value = { id: ids[pick % ids.length] };
        for (const each of [map, model]) each[sets ? 'set' : 'delete'](value.id, value);
        if (ids.some((id) => map.get(id) !== model.get(id))) return false;
      }
      expect(idsIn(map.values())).toEqual(idsIn(model.values()));
    }),
    { seed: 1, numRuns: 300 },
  );
});

it('keeps what is left as it grows and shrinks, and gives the room back', () => {
  const ids = range(0, 20_000).map((at) => at * 6765);
  const map = mapOf(ids);
  const kept = ids.filter((_, at) => at % 100 === 0);
  for (const [at, id] of ids.entries()) if (at % 100 !== 0) map.delete(id);
  expect(ids.filter((id) => map.get(id)?.id === id)).toEqual(kept);
  expect(map.cells.length).toBeLessThanOrEqual(8 * kept.length);
});

it.each([-1, -2, 0.5, 1e-20, 2 ** 32, 2 ** 32 + 1, Number.NaN, Infinity])(
  'finds nothing for %s, which is no id',
  (number) => {
    expect(mapOf(range(0, 10)).get(number)).toBeUndefined();
  },
);

it('gives every value to a scan that deletes as it goes', () => {
  const ids = [...range(1, 700).map((at) => at * at), 'a', 'b'];
  const map = mapOf(ids);
  const seen = [];
  for (const value of map.values()) {
    seen.push(value);
    map.delete(value.id);
  }
  expect(idsIn(seen)).toEqual(new Set(ids));
});
