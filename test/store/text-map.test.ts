import fc from 'fast-check';
import { it } from 'vitest';
import { TextMap } from '../../src/store/text-map.js';
import { expectToActAsMap, expectToScanWhileDeleting } from '../support/map-model.js';

it('agrees with a Map, whatever comes and goes', () => {
  expectToActAsMap(() => new TextMap(), fc.string({ unit: 'binary', maxLength: 6 }));
});

it('gives every value to a scan that deletes as it goes', () => {
  expectToScanWhileDeleting(new TextMap(), ['a', 'b', 'c', 'd']);
});
