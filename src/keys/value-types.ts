import { badOption } from '../common/options.js';
import { ownTextOf } from './id.js';
import { hyphenated } from './spelling.js';
import type { KeyOptions, ValueType } from './types.js';

/** Gives a value's one spelling, or undefined if it cannot be of the type. */
export type Respell = (value: unknown) => number | bigint | string | undefined;

/** Longer text is over the limit of key values, and must not cost a conversion. */
const MAX_LENGTH = 4096;
const INTEGER =
  /^[ \t-\r]*([+-]?)(\d(?:_?\d)*|0x(?:_?[\da-f])+|0o(?:_?[0-7])+|0b(?:_?[01])+)[ \t-\r]*$/i;
/** As in PostgreSQL, a hyphen may follow any group of four digits. */
const UUID = /^(?:[\da-f]{4}-?){7}[\da-f]{4}$/i;

const RESPELLERS: Readonly<Record<ValueType, Respell>> = {
  int(value) {
    if (typeof value === 'number') return (value | 0) === value ? value | 0 : undefined;
    const integer = integerIn(value, -(2n ** 31n), 2n ** 31n);
    return integer === undefined ? undefined : Number(integer);
  },
  // Signed or not: MySQL has both.
  bigint: (value) => integerIn(value, -(2n ** 63n), 2n ** 64n),
  uuid(value) {
    const text = textOf(value)?.replace(/^\{(.*)\}$/, '$1');
    if (text === undefined || !UUID.test(text)) return undefined;
    return hyphenated(text.replaceAll('-', '').toLowerCase());
  },
};

/** The type of each part of a key's value, null where it has none. Empty if none has one. */
export function valueTypesOf({ valueType }: KeyOptions): readonly (ValueType | null)[] {
  const types = valueType === undefined ? [] : [valueType].flat();
  return types.some((type) => type !== null) ? types : [];
}

export function respellerOf(type: ValueType | null): Respell | undefined {
  return type === null ? undefined : RESPELLERS[type];
}

/** `parts` is how many parts the key's values have. */
export function checkValueType(where: string, valueType: unknown, parts: number): void {
  if (valueType === undefined) return;
  const isType = (type: unknown): boolean =>
    typeof type === 'string' && Object.hasOwn(RESPELLERS, type);
  const names = '"int", "bigint" or "uuid"';
  const given = [valueType].flat();
  if (parts === 0) throw badOption(where, 'left out, since the key has no fields', valueType);
  if (parts === 1 && (given.length !== 1 || !isType(given[0]))) {
    throw badOption(where, names, given.length === 1 ? given[0] : valueType);
  }
  if (given.length !== parts || !given.every((type) => type === null || isType(type))) {
    const contract = `a list with ${names} or null for each of the key's ${parts} fields`;
    throw badOption(where, contract, valueType);
  }
}

/** `end` is the first value past the range. */
function integerIn(value: unknown, min: bigint, end: bigint): bigint | undefined {
  const integer = integerOf(value);
  return integer !== undefined && integer >= min && integer < end ? integer : undefined;
}

function integerOf(value: unknown): bigint | undefined {
  if (typeof value === 'bigint') return value;
  // A larger number has lost digits, and would name another row.
  if (typeof value === 'number') return Number.isSafeInteger(value) ? BigInt(value) : undefined;
  const [, sign, digits] = INTEGER.exec(textOf(value) ?? '') ?? [];
  if (digits === undefined) return undefined;
  const size = BigInt(digits.replaceAll('_', ''));
  return sign === '-' ? -size : size;
}

/** An id object, such as a driver's Long or UUID, stands for its text. Bytes have none. */
function textOf(value: unknown): string | undefined {
  const isIdObject = typeof value === 'object' && value !== null && !ArrayBuffer.isView(value);
  const text = isIdObject ? ownTextOf(value) : value;
  return typeof text === 'string' && text.length <= MAX_LENGTH ? text : undefined;
}
