import { Commit, type IsReserved } from './commit.js';
import { Contents } from './contents.js';
import { Events } from './events.js';
import { Invalidator } from './invalidator.js';
import type { MemorySettings } from './settings.js';
import { Stats } from './stats.js';
import { Subject } from './subject.js';

/**
 * What one cache holds, and how it goes. Everything here is synchronous, and these hold between
 * any two calls:
 *
 * - A row enters through `commit` alone, which refuses whatever was invalidated since it was read.
 * - An invalidation is a list of marks. `invalidator` drops what they reach, and `journal` keeps
 *   them for as long as a load or a write that began earlier is in flight.
 * - An entity is under all of its keys or none, and a list goes with any of its rows.
 * - Listeners hear of a change only once it is complete.
 */
export class Memory<Settings extends MemorySettings = MemorySettings> {
  readonly stats = new Stats();
  readonly subject = new Subject();
  readonly journal = this.subject.journal;
  readonly events: Events;
  readonly contents: Contents;
  readonly invalidator: Invalidator;
  readonly commit: Commit;

  constructor(
    readonly settings: Settings,
    isReserved: IsReserved | undefined,
  ) {
    this.events = new Events(settings);
    this.contents = new Contents(settings, this.events, this.stats);
    this.invalidator = new Invalidator(
      settings,
      this.contents,
      this.subject,
      this.events,
      this.stats,
    );
    this.commit = new Commit(this, isReserved);
  }

  /** Whether it may be missing an invalidation now: one of its own, or of what its loads have read. */
  isBehind(): boolean {
    return this.subject.isBehind?.() || this.contents.derived.isBehind();
  }

  /** What was worked out from its answers goes too, since nothing would invalidate that later. */
  close(): void {
    this.subject.isBehind = undefined;
    this.contents.close();
    this.events.atomically(() => this.subject.invalidate([['all']]));
    this.journal.forget();
  }
}
