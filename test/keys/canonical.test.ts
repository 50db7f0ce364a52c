import { isDeepStrictEqual } from 'node:util';
import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { argsText } from '../../src/keys/args.js';
import { parseKeys } from '../../src/keys/declarations.js';

const run = { seed: 1, numRuns: 3000 };

class ObjectId {
  constructor(text) {
    this.text = text;
  }
  toString() {
    return this.text;
  }
}

// Small domains made of the encodings' own punctuation, so that near collisions are common.
const unit = fc.constantFrom(...'\0:;{}[]01stdbnz-.', '\ud800');
const text = fc.string({ unit, maxLength: 3 });
const integer = fc.constantFrom(0, 1, -1, 10, 999_999_999, 1e9, 2 ** 53, 1e21);
const leaf = fc.oneof(
  text,
  integer,
  integer.map(BigInt),
  integer.map((number) => BigInt(number).toString()),
  fc.constantFrom(0.1, '0.1', 1.1, '01', '1.0', true, false, 'true', '\0t', '\0d1', '\0b'),
  fc.nat(2).map((time) => new Date(time)),
  fc.uint8Array({ max: 1, maxLength: 2 }),
  text.map((each) => new ObjectId(each)),
);

/** Checks every pair of a sample: the forms are equal exactly when the values are the same. */
function expectFaithful(arbitrary, formOf, meaningOf) {
  const property = fc.property(fc.array(arbitrary, { minLength: 8, maxLength: 8 }), (values) => {
    const seen = values.map((value) => [formOf(value), meaningOf(value)]);
    return seen.every(([form, meaning]) =>
      seen.every((other) => (form === other[0]) === isDeepStrictEqual(meaning, other[1])),
    );
  });
  fc.assert(property, run);
}

describe('key values', () => {
  const keys = parseKeys('T', { id: true, pair: { fields: ['a', 'b'] } });
  const idBy = (name) => (value) => keys.get(name).idOf(keys.get(name).normalize(value));

  function meaningOf(value) {
    if (value instanceof Date) return ['date', value.getTime()];
    if (value instanceof Uint8Array) return ['bytes', ...value];
    if (typeof value === 'boolean') return [value];
    return Number.isInteger(value) ? BigInt(value).toString() : String(value);
  }

  it('share an id exactly when they are the same value', () => {
    expectFaithful(leaf, idBy('id'), meaningOf);
  });

  it('of a composite share an id exactly when every part is the same', () => {
    const part = fc.oneof(fc.string({ unit: fc.constantFrom(...'1:'), maxLength: 3 }), leaf);
    expectFaithful(fc.tuple(part, part), idBy('pair'), (parts) => parts.map(meaningOf));
  });

  it('have one id in every spelling, read or in a row', () => {
    const property = fc.property(fc.bigInt(), leaf, (big, other) => {
      const spellings = [big, String(big), new ObjectId(String(big))];
      if (BigInt(Number(big)) === big) spellings.push(Number(big));
      const ids = spellings.flatMap((a) => [
        idBy('pair')([a, other]),
        idBy('pair')({ b: other, a }),
        keys.keyed({ id: 1, a, b: other }, 'BAD_KEY').ids[1],
      ]);
      return new Set(ids).size === 1 && new Set(spellings.map(idBy('id'))).size === 1;
    });
    fc.assert(property, run);
  });

  it('treat -0 as 0, and a Buffer as its own bytes only', () => {
    expect(idBy('id')(-0)).toBe(idBy('id')('0'));
    expect(idBy('id')(Buffer.from('xaby').subarray(1, 3))).toBe(idBy('id')(Uint8Array.of(97, 98)));
  });
});

describe('argument sets', () => {
  const name = fc.oneof(fc.constantFrom('a', 'b', '', '__proto__'), text);
  const objectOf = (value) =>
    fc.array(fc.tuple(name, value), { maxLength: 2 }).map((pairs) => Object.fromEntries(pairs));
  const { value } = fc.letrec((tie) => ({
    value: fc.oneof(
      { maxDepth: 3 },
      fc.constantFrom(null, undefined, 1, '1', 1n, '', 'z'),
      leaf,
      fc.array(tie('value'), { maxLength: 2 }),
      objectOf(tie('value')),
    ),
  }));
  const isObject = (each) => each && Object.getPrototypeOf(each) === Object.prototype;
  const formOf = (args) => argsText('args', args);

  function meaningOf(each) {
    if (Array.isArray(each)) return each.map(meaningOf);
    if (!isObject(each)) return each;
    const defined = Object.entries(each).filter(([, inner]) => inner !== undefined);
    return new Map(defined.map(([key, inner]) => [key, meaningOf(inner)]));
  }

  function respelled(each) {
    if (Array.isArray(each)) return each.map(respelled);
    if (!isObject(each)) return each instanceof Date ? new Date(each) : each;
    const pairs = Object.entries(each).map(([key, inner]) => [key, respelled(inner)]);
    return Object.setPrototypeOf(
      Object.fromEntries([['unset', undefined], ...pairs.reverse()]),
      null,
    );
  }

  it('share a form exactly when they have the same content', () => {
    expectFaithful(objectOf(value), formOf, meaningOf);
  });

  it('keep their form whatever their property order, prototype and undefined properties', () => {
    fc.assert(
      fc.property(objectOf(value), (args) => formOf(args) === formOf(respelled(args))),
      run,
    );
  });

  it('are one set when absent or empty', () => {
    expect(new Set([undefined, {}, { a: undefined }].map(formOf)).size).toBe(1);
  });
});
