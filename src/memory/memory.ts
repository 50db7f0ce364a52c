import { Commit, type IsReserved } from './commit.js';
import { Contents } from './contents.js';
import { atomically, Events } from './events.js';
import { Invalidator } from './invalidator.js';
import type { MemorySettings } from './settings.js';
import { Stats } from './stats.js';
import { Subject } from './subject.js';
import { bothOf, type Upstream } from './upstream.js';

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
  readonly stats: Stats;
  readonly subject = new Subject();
  readonly journal = this.subject.journal;
  readonly events: Events;
  readonly contents: Contents;
  readonly invalidator: Invalidator;
  readonly commit: Commit;
  /** The caches with an upstream on which its answers may rest: itself, and those that its loads have read. */
  followed: readonly Memory[] = [];
  followsFeeds = false;
  private upstream: Upstream | undefined = undefined;

  constructor(
    readonly settings: Settings,
    isReserved: IsReserved | undefined,
  ) {
    this.stats = new Stats(settings.keys.hasKeys);
    this.events = new Events(settings);
    this.contents = new Contents(settings, this.events, this.stats, this.subject);
    this.invalidator = new Invalidator(
      settings,
      this.contents,
      this.subject,
      this.events,
      this.stats,
    );
    this.commit = new Commit(this, isReserved);
  }

  setUpstream(upstream: Upstream): void {
    this.upstream = upstream;
    this.follow([this]);
  }

  follow(others: readonly Memory[]): void {
    for (const other of others) {
      if (other.upstream === undefined || this.followed.includes(other)) continue;
      this.followed = [...this.followed.filter(({ upstream }) => upstream), other];
      this.followsFeeds ||= other.upstream.catchUp !== undefined;
    }
  }

  /** As an `Upstream`'s, for all that it follows. */
  isBehind(): boolean {
    for (const { upstream } of this.followed) if (upstream?.isBehind()) return true;
    return false;
  }

  catchUp(since: number, written: number): Promise<unknown> | undefined {
    let wait: Promise<unknown> | undefined;
    for (const { upstream } of this.followed)
      wait = bothOf(wait, upstream?.catchUp?.(since, written));
    return wait;
  }

  /** What was worked out from its answers goes too, since nothing would invalidate that later. */
  close(): void {
    this.upstream = undefined;
    this.contents.close();
    atomically(() => this.subject.invalidate([['all']]));
    this.journal.forget();
  }
}
