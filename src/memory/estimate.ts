import { bytesOf } from '../keys/id.js';
import { membersOf, propertiesOf } from './properties.js';

// Roughly V8's, without pointer compression.
const SLOT = 8;
const HEADER = 24;
const BOX = 16;
const MEMBER = 16;
const BEYOND_LATIN_1 = /[^\0-\xff]/;

/** About how many bytes a value keeps alive. It calls no getter, and counts a shared object once. */
export function estimate(value: unknown): number {
  const reached = new Set<object>();
  const shallow = (item: unknown): number => {
    if (typeof item === 'string') return BOX + item.length * (BEYOND_LATIN_1.test(item) ? 2 : 1);
    if (typeof item === 'object' && item !== null) reached.add(item);
    const isBoxed = typeof item === 'bigint' || (typeof item === 'number' && (item | 0) !== item);
    return isBoxed ? BOX : 0;
  };
  let bytes = shallow(value);
  // A Set's iterator also visits what is added on the way.
  for (const owner of reached) {
    const binary = bytesOf(owner);
    bytes += binary === undefined ? HEADER : 4 * HEADER + binary.length;
    if (binary !== undefined) continue;
    for (const member of membersOf(owner)) bytes += MEMBER + shallow(member);
    for (const { value: part } of propertiesOf(owner)) bytes += SLOT + shallow(part);
  }
  return bytes;
}
