import fc from 'fast-check';
import { expect, it } from 'vitest';
import { NumberMap } from '../../src/store/number-map.js';
import { expectToActAsMap, expectToScanWhileDeleting } from '../support/map-model.js';
import { range } from '../support/source.js';

function mapOf(ids) {
  const map = new NumberMap();
  for (const id of ids) map.add(id, { id });
  return map;
}

it('agrees with a Map, whatever comes and goes', () => {
  expectToActAsMap(() => new NumberMap(), fc.nat(2 ** 31 - 1));
});

it('keeps what is left as it grows and shrinks, and gives the room back', () => {
  const ids = range(0, 20_000).map((at) => at * 6765);
  const map = mapOf(ids);
  const kept = ids.filter((_, at) => at % 100 === 0);
  for (const [at, id] of ids.entries()) if (at % 100 !== 0) map.delete(id, map.get(id));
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
  const squares = range(1, 700).map((at) => at * at);
  expectToScanWhileDeleting(new NumberMap(), squares);
});
