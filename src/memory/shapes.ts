import { warn } from '../common/errors.js';
import { dataProperty } from '../common/objects.js';
import { show } from '../common/options.js';
import type { Key } from '../keys/key.js';
import type { Entity } from './entries.js';
import { provablyEqual, unmatchedProperties } from './equality.js';

/** An update that nobody reported costs an entity its lists now and then, but not so often. */
const RIVALRIES_TO_WARN = 10;
/** Nor does each undo the one before, as two queries do that give a row in two forms. */
const REVERSALS_TO_WARN = 2;

/** How an entity has cost other lists their place. */
interface Rivalry {
  readonly count: number;
  /** How many times in a row it has got back what the time before had taken. */
  readonly reversals: number;
  readonly property: string;
  /** That property's value, or whether the row had it, before the latest time. */
  readonly was: unknown;
}

/** Warns, once for each fault, of batch functions that give one entity in different forms. */
export class Shapes {
  /** The properties of the first row that each key gave. */
  private readonly usual = new Map<Key, string>();
  /** Spares all but the first row of a batch the look in `usual`. */
  private latest: Key | undefined = undefined;
  /** The properties by which two keys' rows differ, once that has been said. */
  private told: readonly string[] | undefined = undefined;
  /** By entity. Undefined once one has been warned of. */
  private rivalries: WeakMap<object, Rivalry> | undefined = new WeakMap();

  note(key: Key, row: object): void {
    if (key === this.latest) return;
    this.latest = key;
    if (!this.usual.has(key)) this.usual.set(key, shapeOf(row));
  }

  /** For a row that `key` has given, and the one that memory has for its entity. */
  compare(key: Key, row: object, held: object): void {
    if (this.told || this.usual.size < 2) return;
    const unmatched = unmatchedProperties(row, held);
    if (unmatched.length === 0) return;
    // An entry does not say which key brought it. A property that came or went by itself is no fault.
    const shape = shapeOf(held);
    const [other] = [...this.usual].find(([, usual]) => usual === shape) ?? [];
    if (other === undefined || this.usual.get(key) === shape) return;
    this.told = unmatched;
    warn(
      `${key.label} and ${other.label} give one entity with different properties ` +
        `(${unmatched.slice(0, 5).map(show).join(', ')}), and a read by either may get the ` +
        "other's row. Select the same columns in all of a type's batch functions." +
        edgeAdvice(key, other),
    );
  }

  /** A miss has given `row`, which differs from its entity's in `differing`, so that its other lists must go. */
  noteRivalry(key: Key, entity: Entity, row: object, differing: string, rival: Key): void {
    const [unmatched] = unmatchedProperties(entity.value, row);
    const property = unmatched ?? differing;
    if (this.rivalries === undefined || this.told?.includes(property)) return;
    const [was, is] = [entity.value, row].map((each) =>
      unmatched === undefined ? dataProperty(each, property) : property in each,
    );
    const last = this.rivalries.get(entity);
    const isReversal = last?.property === property && provablyEqual([last.was], [is]);
    const [count, reversals] = [(last?.count ?? 0) + 1, isReversal ? last.reversals + 1 : 0];
    this.rivalries.set(entity, { count, reversals, property, was });
    if (count < RIVALRIES_TO_WARN && reversals < REVERSALS_TO_WARN) return;
    this.rivalries = undefined;
    const labels = rival === key ? key.label : `${key.label} and ${rival.label}`;
    warn(
      `${labels}: ${key.kind === 'connection' ? 'pages' : 'lists'} keep dropping each other, since a row that they share differs in ` +
        `${show(property)} from load to load. Leave out what belongs to an order, a join, a window or the ` +
        "moment of loading, and work it out in the field's resolver or in a type of its own." +
        edgeAdvice(key, rival),
    );
  }
}

function edgeAdvice(...keys: Key[]): string {
  return keys.some(({ kind }) => kind === 'connection')
    ? " What only a page's order needs can go on its edge, beside the node."
    : '';
}

function shapeOf(row: object): string {
  return JSON.stringify(Object.keys(row).sort());
}
