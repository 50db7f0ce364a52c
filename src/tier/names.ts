import { createHash } from 'node:crypto';
import { type Id, joinIds } from '../keys/id.js';
import type { Key } from '../keys/key.js';
import type { Keys } from '../keys/keys.js';
import { type Mark, markName } from '../memory/marks.js';

// All of this is stored format: see docs/internals/redis-format.md before you change it.

/** Two records must never share a name, whoever chooses the key values. */
const NAME_LENGTH = 32;
/** Two marks that share a digest cost only a hit. */
const MARK_LENGTH = 12;

/** Text made safe to stand in a store's key, beside separators and inside a hash tag. */
export function escapeName(text: string): string {
  return text.replace(/[^\w.-]/g, (unit) => `%${unit.charCodeAt(0).toString(16).padStart(4, '0')}`);
}

/** Where the records of one scope, argument set and filter are. */
export function spaceOf(version: string, shape: string, place: string): string {
  return digest(joinIds([version, shape, place]), NAME_LENGTH);
}

export function recordName(space: string, key: string, id: Id): string {
  return digest(joinIds([space, key, id]), NAME_LENGTH);
}

/** A key's name. A summary's also has its kind and `per`, so that no other reads its records. */
export function readName({ name, kind, per, isSummary }: Key): string {
  return isSummary ? `\0${joinIds([kind, per.name, name])}` : name;
}

/** A connection's frame is named after its text, so that no other load's rows can meet it. */
export function frameName(answer: string, text: string): string {
  return digest(joinIds([answer, text]), NAME_LENGTH);
}

export function markDigest(mark: Mark): string {
  return digest(markName(mark), MARK_LENGTH);
}

export function shapeOf(keys: Keys): string {
  const declared = keys.all.map((key) =>
    joinIds([key.name, [key.unique ? 'unique' : 'list', ...key.valueTypes].join(), ...key.fields]),
  );
  return digest(joinIds([keys.primary.name, ...declared.sort()]), MARK_LENGTH);
}

function digest(text: string, length: number): string {
  // UTF-8 would turn every lone surrogate into the same bytes.
  return createHash('sha256').update(text, 'utf16le').digest('base64url').slice(0, length);
}
