import { Journal } from './journal.js';
import type { Mark } from './marks.js';

/** A cache with answers that depend on a subject's marks. */
export interface Dependent {
  invalidated(subject: Subject, marks: readonly Mark[], spared?: readonly unknown[]): void;
}

/** What marks are about: a type, or a table. The answers of any cache may depend on them. */
export class Subject {
  readonly journal = new Journal();
  readonly dependents = new Set<Dependent>();

  /** `table` is the name of one that is a table. */
  constructor(readonly table?: string) {}

  /** Drops the answers that were worked out from what the marks name, and bars those in flight. */
  invalidate(marks: readonly Mark[]): void {
    this.journal.record(marks);
    this.dropDerived(marks);
  }

  /** Bars no load: one of them has just found the change, and what it depends on is `spared`. */
  dropDerived(marks: readonly Mark[], spared?: readonly unknown[]): void {
    for (const dependent of this.dependents) dependent.invalidated(this, marks, spared);
  }
}
