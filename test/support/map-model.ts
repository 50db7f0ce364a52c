import fc from 'fast-check';
import { expect } from 'vitest';

/** Checks a map of src/store against a Map, with values that are `{ id }`. */
export function expectToActAsMap(makeMap, someId) {
  const someIds = fc.uniqueArray(someId, { minLength: 1, maxLength: 40, size: 'max' });
  const someStep = fc.tuple(fc.nat(), fc.constantFrom('add', 'delete', 'delete another'));
  const someSteps = fc.array(someStep, { maxLength: 200, size: 'max' });
  fc.assert(
    fc.property(someIds, someSteps, (ids, steps) => {
      const [map, model] = [makeMap(), new Map()];
      for (const [pick, step] of steps) {
        const id = ids[pick % ids.length];
        const [held, other] = [model.get(id), { id }];
        if (step === 'add') {
          expect(map.add(id, other)).toBe(held);
          model.set(id, held ?? other);
        } else if (step === 'delete') {
          expect(map.delete(id, held ?? other)).toBe(model.delete(id));
        } else {
          expect(map.delete(id, other)).toBe(false);
        }
        if (ids.some((each) => map.get(each) !== model.get(each))) return false;
      }
      expect(new Set(map.values())).toEqual(new Set(model.values()));
    }),
    { seed: 1, numRuns: 300 },
  );
}

export function expectToScanWhileDeleting(map, ids) {
  const values = ids.map((id) => ({ id }));
  for (const value of values) map.add(value.id, value);
  const seen = new Set();
  for (const value of map.values()) {
    seen.add(value);
    map.delete(value.id, value);
  }
  expect(seen).toEqual(new Set(values));
}
