import { type Mark, markName } from './marks.js';

/** Marks per generation. Two generations are kept. */
const GENERATION_SIZE = 10_000;

// One clock for the process, since a load may depend on the marks of any type or table.
let clock = 0;
let lastChange = 0;
let inFlight = 0;
const filled = new Set<Journal>();

/** Gives a moment that is later than all before it. */
export function tick(): number {
  return ++clock;
}

/** Whether anything of any type or table was invalidated since. */
export function anythingChangedSince(version: number): boolean {
  return lastChange > version;
}

/**
 * Remembers what was invalidated of one type or table while loads or writes were in flight.
 *
 * It is empty whenever nothing is in flight. If marks pile up behind a load that hangs, the
 * oldest are forgotten and all that began before them counts as stale: safe, and bounded.
 */
export class Journal {
  private lastChange = 0;
  /** All that began before this is stale. */
  private floor = 0;
  private recent = new Map<string, number>();
  private older = new Map<string, number>();
  private olderUntil = 0;

  /** Starts watching for a load or a write, and gives its version. Pair it with `end`. */
  begin(): number {
    inFlight++;
    return tick();
  }

  end(): void {
    if (--inFlight === 0 && filled.size > 0) for (const journal of filled) journal.forget();
  }

  record(marks: readonly Mark[]): void {
    const now = tick();
    this.lastChange = now;
    lastChange = now;
    if (inFlight === 0) return;
    filled.add(this);
    for (const mark of marks) {
      if (mark[0] === 'all') this.floor = now;
      else this.recent.set(markName(mark), now);
    }
    if (this.recent.size < GENERATION_SIZE) return;
    this.floor = Math.max(this.floor, this.olderUntil);
    this.older = this.recent;
    this.olderUntil = now;
    this.recent = new Map();
  }

  /** Whether anything at all was invalidated since. If not, no marks need be worked out. */
  changedSince(version: number): boolean {
    return this.lastChange > version;
  }

  markedSince(version: number, marks: readonly Mark[]): boolean {
    return this.namedSince(version, marks.map(markName));
  }

  /** As `markedSince`, by the marks' names. */
  namedSince(version: number, names: Iterable<string>): boolean {
    if (!this.changedSince(version)) return false;
    if (this.floor > version) return true;
    for (const name of names) {
      if ((this.recent.get(name) ?? this.older.get(name) ?? 0) > version) return true;
    }
    return false;
  }

  /** Keeps no marks, and takes whatever is in flight for stale. */
  forget(): void {
    this.floor = this.lastChange;
    this.recent.clear();
    this.older.clear();
    filled.delete(this);
  }
}
