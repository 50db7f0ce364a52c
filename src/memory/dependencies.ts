import { ensure } from '../common/objects.js';
import { type Mark, markName } from './marks.js';
import type { Subject } from './subject.js';

/** A name in a load's set, and in the index. */
const MARK_BYTES = 120;
/** Each answer that reads another copies its marks, so for more than these it takes `ANY_CHANGE`. */
const MAX_INHERITED = 200;

/** The name of what every invalidation of a subject sets. */
export const ANY_CHANGE = 'any';

/** What a load has read beside its own rows. All of its answers share this, and go with any part. */
export class Dependencies {
  /** The names of the marks. */
  readonly marks = new Map<Subject, Set<string>>();
  /** When the first of the answers that it has read expires, on the clock of the load's cache. */
  expiresBy = Infinity;
  /** Whether all of it came from the source after the load began. */
  isFromSource = true;
  bytes = 0;

  /** No list's load can tell better what a row depends on than a unique key's. */
  constructor(readonly isOfUniqueKey: boolean) {}

  add(subject: Subject, marks: readonly Mark[]): void {
    const names = this.namesOf(subject);
    for (const mark of marks) this.addName(names, markName(mark));
  }

  /** Takes on the marks of an answer that has been read, so that they outlast its eviction. */
  include(other: Dependencies, most = MAX_INHERITED): void {
    for (const [subject, theirs] of other.marks) {
      const names = this.namesOf(subject);
      for (const name of theirs.size > most ? [ANY_CHANGE] : theirs) this.addName(names, name);
    }
    this.isFromSource &&= other.isFromSource;
  }

  markedSince(version: number): boolean {
    return [...this.marks].some(([{ journal }, names]) =>
      names.has(ANY_CHANGE) ? journal.changedSince(version) : journal.namedSince(version, names),
    );
  }

  private addName(names: Set<string>, name: string): void {
    if (names.size < names.add(name).size) this.bytes += MARK_BYTES + name.length;
  }

  private namesOf(subject: Subject): Set<string> {
    return ensure(this.marks, subject, () => new Set([markName(['all'])]));
  }
}

/** It changes neither, since loads share those of their tables. */
export function unionOf(
  ofCaches: Dependencies | undefined,
  ofTables: Dependencies | undefined,
): Dependencies | undefined {
  if (ofCaches === undefined || ofTables === undefined) return ofCaches ?? ofTables;
  const both = new Dependencies(ofCaches.isOfUniqueKey);
  both.include(ofCaches, Infinity);
  both.include(ofTables);
  both.expiresBy = ofCaches.expiresBy;
  return both;
}

/**
 * What a row depends on, once a list's load has found it unchanged. Either load vouches for it, and
 * a table by which one list is ordered must not drop the others that hold the row.
 */
export function leastOf(
  held: Dependencies | undefined,
  listed: Dependencies | undefined,
): Dependencies | undefined {
  if (held === undefined || held.isOfUniqueKey) return held;
  return (listed?.marks.size ?? 0) <= held.marks.size ? listed : held;
}
