import { warn } from '../common/errors.js';
import { show } from '../common/options.js';
import type { Key } from '../keys/key.js';
import { unmatchedProperties } from './equality.js';

/** An update that nobody reported costs an entity its lists now and then, but not so often. */
const RIVALRIES_TO_WARN = 10;

/** Warns, once for each fault, of batch functions that give one entity in different forms. */
export class Shapes {
  /** The properties of the first row that each key gave. */
  private readonly usual = new Map<Key, string>();
  /** Spares all but the first row of a batch the look in `usual`. */
  private latest: Key | undefined = undefined;
  private warned = false;
  /** How often each entity has cost other lists their place. Undefined once that has been said. */
  private rivalries: WeakMap<object, number> | undefined = new WeakMap();

  note(key: Key, row: object): void {
    if (key === this.latest) return;
    this.latest = key;
    if (!this.usual.has(key)) this.usual.set(key, shapeOf(row));
  }

  /** For a row that `key` has given, and the one that memory has for its entity. */
  compare(key: Key, row: object, held: object): void {
    if (this.warned || this.usual.size < 2) return;
    const unmatched = unmatchedProperties(row, held);
    if (unmatched.length === 0) return;
    // An entry does not say which key brought it. A property that came or went by itself is no fault.
    const shape = shapeOf(held);
    const [other] = [...this.usual].find(([, usual]) => usual === shape) ?? [];
    if (other === undefined || this.usual.get(key) === shape) return;
    this.warned = true;
    warn(
      `${key.label} and ${other.label} give one entity with different properties ` +
        `(${unmatched.slice(0, 5).map(show).join(', ')}), and a read by either may get the ` +
        "other's row. Select the same columns in all of a type's batch functions.",
    );
  }

  /** A miss has given `entity` with another value of `property`, so its other lists must go. */
  noteRivalry(key: Key, entity: object, property: string): void {
    const count = (this.rivalries?.get(entity) ?? 0) + 1;
    this.rivalries?.set(entity, count);
    if (count < RIVALRIES_TO_WARN) return;
    this.rivalries = undefined;
    warn(
      `${key.label}: lists keep dropping each other, since a row that they share differs in ` +
        `${show(property)} from load to load. Leave out what belongs to a join, a window or the ` +
        "moment of loading, and work it out in the field's resolver or in a type of its own.",
    );
  }
}

function shapeOf(row: object): string {
  return JSON.stringify(Object.keys(row).sort());
}
