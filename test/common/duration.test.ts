import fc from 'fast-check';
import { expect, it } from 'vitest';
import { parseDuration } from '../../src/common/duration.js';

const run = { seed: 1, numRuns: 5000 };

it.each([
  [250, 250],
  ['250ms', 250],
  ['1.1s', 1100],
  ['5 m', 300_000],
  ['1.5h', 5_400_000],
  ['7d', 604_800_000],
  [Infinity, Infinity],
])('reads %s as %s ms', (value, ms) => {
  expect(parseDuration('ttl', value)).toBe(ms);
});

// A bare '30' from an environment variable could mean seconds, and '5M' months.
it.each(['30', '5M', '1,5s', '-1s', '1e3s', '1m30s', '', '5s\n', null, 5n])(
  'refuses %o',
  (value) => {
    expect(() => parseDuration('ttl', value)).toThrow(/^ttl must be milliseconds, or a duration/);
  },
);

it('gives any input a number that agrees with its digits, or a short BAD_CONFIG', () => {
  const unit = fc.constantFrom(...'0159. -e', 'ms', 's', 'm', 'h', 'd', '9'.repeat(40));
  const scale = { ms: 1, s: 1e3, m: 6e4, h: 36e5, d: 864e5 };
  let accepted = 0;
  const property = fc.property(
    fc.oneof(fc.string({ unit, maxLength: 4 }), fc.anything()),
    (value) => {
      let ms;
      try {
        ms = parseDuration('ttl', value);
      } catch (error) {
        return error.code === 'BAD_CONFIG' && error.message.length < 600;
      }
      if (typeof value === 'number') return ms === value && ms >= 0;
      accepted++;
      return Math.abs(ms - Number.parseFloat(value) * scale[value.replace(/[^a-z]/g, '')]) < 0.001;
    },
  );
  fc.assert(property, run);
  expect(accepted).toBeGreaterThan(20);
});
