import fc from 'fast-check';
import { expect, it } from 'vitest';
import { TransientMap } from '../../src/common/transient-map.js';
import { range } from '../support/source.js';

it('agrees with a Map, in order too, whatever comes and goes', () => {
  const someSteps = fc.array(fc.tuple(fc.nat(8), fc.boolean()), { maxLength: 100, size: 'max' });
  fc.assert(
    fc.property(someSteps, (steps) => {
      const [map, model] = [new TransientMap(), new Map()];
      for (const [at, [key, sets]] of steps.entries()) {
        for (const each of [map, model]) each[sets ? 'set' : 'delete'](key, at);
        expect(map.get(key)).toBe(model.get(key));
      }
      expect([map.keys(), [...map.values()]]).toEqual([[...model.keys()], [...model.values()]]);
    }),
    { seed: 1, numRuns: 200 },
  );
});

it('gives all that stays to a scan, though it is replaced meanwhile', () => {
  const map = new TransientMap();
  for (const key of range(1, 20)) map.set(key, key);
  const seen = [];
  for (const value of map.values()) {
    seen.push(value);
    if (value < 18) map.delete(value);
  }
  expect([seen, map.keys()]).toEqual([range(1, 20), [18, 19, 20]]);
});
