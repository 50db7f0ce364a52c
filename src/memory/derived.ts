import { ensure, SetMap } from '../common/objects.js';
import { ANY_CHANGE, type Dependencies } from './dependencies.js';
import type { Cached } from './entries.js';
import { type Mark, markName } from './marks.js';
import type { Dependent, Subject } from './subject.js';

/** The index from marks to the answers of one cache that were worked out from what those name. */
export class DerivedAnswers implements Dependent {
  private readonly byMark = new Map<Subject, SetMap<string, Dependencies>>();
  private readonly answers = new SetMap<Dependencies, Cached>();

  constructor(private readonly drop: (answer: Cached, by: Subject) => void) {}

  /** Gives the bytes that the index has grown by. */
  add(answer: Cached, dependencies: Dependencies): number {
    const isKnown = this.answers.has(dependencies);
    this.answers.add(dependencies, answer);
    if (isKnown) return 0;
    for (const [subject, names] of dependencies.marks) {
      const index = ensure(this.byMark, subject, () => this.follow(subject));
      for (const name of names) index.add(name, dependencies);
    }
    return dependencies.bytes;
  }

  /** Gives the bytes that the index has shrunk by. */
  delete(answer: Cached, dependencies: Dependencies): number {
    this.answers.delete(dependencies, answer);
    if (this.answers.has(dependencies)) return 0;
    for (const [subject, names] of dependencies.marks) {
      for (const name of names) this.byMark.get(subject)?.delete(name, dependencies);
    }
    return dependencies.bytes;
  }

  invalidated(subject: Subject, marks: readonly Mark[], spared?: readonly unknown[]): void {
    for (const name of [ANY_CHANGE, ...marks.map(markName)]) {
      for (const dependencies of this.byMark.get(subject)?.get(name) ?? []) {
        if (spared?.includes(dependencies)) continue;
        for (const answer of this.answers.get(dependencies) ?? []) this.drop(answer, subject);
      }
    }
  }

  /** For a cache that has been emptied at one stroke, and takes a new index. */
  close(): void {
    for (const subject of this.byMark.keys()) subject.dependents.delete(this);
  }

  private follow(subject: Subject): SetMap<string, Dependencies> {
    subject.dependents.add(this);
    return new SetMap();
  }
}
