import fc from 'fast-check';
import { expect, it } from 'vitest';
import { Entry } from '../../src/store/entry.js';
import { Ghosts, Hasher } from '../../src/store/ghosts.js';

const SLOTS = 3;

const entryOf = ([partition, slot, id]) =>
  new Entry({}, [...Array(slot).fill(undefined), id], partition, 0);

it('hashes an entry the same, whichever came before it', () => {
  const someEntry = fc
    .tuple(fc.constantFrom('', 'a', 'b', 0), fc.nat(SLOTS - 1), fc.constantFrom(1, 2, 'x'))
    .map(entryOf);
  fc.assert(
    fc.property(fc.array(someEntry), (entries) => {
      const hasher = new Hasher(SLOTS);
      expect(entries.map((entry) => hasher.of(entry))).toEqual(
        entries.map((entry) => new Hasher(SLOTS).of(entry)),
      );
    }),
    { seed: 1, numRuns: 200 },
  );
});

it('tells an id from the same in another partition, or under another key', () => {
  const hasher = new Hasher(SLOTS);
  const hashOf = (partition, slot) => hasher.of(entryOf([partition, slot, 7]));
  expect(hashOf('a', 0)).not.toBe(hashOf('b', 0));
  expect(hashOf('b', 0)).not.toBe(hashOf('b', 1));
});

it('keeps the age of each hash in a bucket, and forgets the oldest of five', () => {
  const ghosts = new Ghosts();
  const inOneBucket = [1, 2, 3, 4, 5].map((high) => (high << 20) | 1);
  for (const hash of inOneBucket) ghosts.add(hash, 100);
  expect(inOneBucket.map((hash) => ghosts.take(hash))).toEqual([Infinity, 4, 3, 2, 1]);
});
