import { ensure } from '../common/objects.js';
import { type Mark, markName } from './marks.js';
import type { Subject } from './subject.js';

/** A name in a load's set, and in the index. */
const MARK_BYTES = 120;

/** What a load has read beside its own rows. All of its answers share this, and go with any part. */
export class Dependencies {
  /** The names of the marks. */
  readonly marks = new Map<Subject, Set<string>>();
  /** When the first of the answers that it has read expires, on the clock of the load's cache. */
  expiresBy = Infinity;
  /** Whether all of it came from the source after the load began. */
  isFromSource = true;
  bytes = 0;

  add(subject: Subject, marks: readonly Mark[]): void {
    const names = this.namesOf(subject);
    for (const mark of marks) this.addName(names, markName(mark));
  }

  /** Takes on the marks of an answer that has been read, so that they outlast its eviction. */
  include(other: Dependencies): void {
    for (const [subject, theirs] of other.marks) {
      const names = this.namesOf(subject);
      for (const name of theirs) this.addName(names, name);
    }
    this.isFromSource &&= other.isFromSource;
  }

  markedSince(version: number): boolean {
    return [...this.marks].some(([{ journal }, names]) => journal.namedSince(version, names));
  }

  private addName(names: Set<string>, name: string): void {
    if (names.size < names.add(name).size) this.bytes += MARK_BYTES + name.length;
  }

  private namesOf(subject: Subject): Set<string> {
    return ensure(this.marks, subject, () => new Set([markName(['all'])]));
  }
}
