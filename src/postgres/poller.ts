import { hasPassed, now } from '../common/clock.js';
import type { KeyloaderError } from '../common/errors.js';
import { Deferred } from '../common/promises.js';
import {
  afterTick,
  afterTurn,
  detached,
  settlesWithin,
  startBackgroundTimer,
  type Timer,
} from '../common/time.js';
import { atomically } from '../memory/events.js';
import { tick } from '../memory/journal.js';
import { lastWrite } from '../memory/upstream.js';
import type { FeedSettings } from './options.js';
import { LONGEST_WAIT } from './time-limit.js';

/** What a `Poller` polls. */
export interface Polled {
  /** Whether there is nothing to poll for. */
  readonly isEmpty: boolean;
  /** Whether the only connection is in a transaction, which may itself be what waits. */
  readonly isHeld: boolean;
  /** Gives what applies the answer, or the failure. It never rejects. */
  poll(): Promise<(() => void) | KeyloaderError>;
  /** A poll is over, and has been applied unless it has failed. */
  polled(failure: KeyloaderError | undefined): void;
}

/** A poll that is running, or that will be the next. It gives its failure, if it has one. */
class Round extends Deferred<KeyloaderError | undefined> {
  /** When it began, on the journal's clock. */
  moment = Infinity;
  private limited: Promise<unknown> | undefined = undefined;

  /** Resolves with it, or once its first reader has waited long enough. */
  get wait(): Promise<unknown> {
    this.limited ??= settlesWithin(LONGEST_WAIT, this.promise);
    return this.limited;
  }
}

/**
 * Runs one poll at a time, and knows as of when the caches are current. Whoever must see a commit waits
 * for a poll that began after it, since an earlier one's snapshot may be older.
 */
export class Poller {
  /** When the latest poll that has been applied began: in time, and on the journal's clock. */
  began = -Infinity;
  moment = 0;
  /** That of the latest `sync` to have resolved. */
  private promised = -1;
  private hasFailed = false;
  private running: Round | undefined = undefined;
  private next = new Round();
  private isWanted = false;
  private timer: Timer | undefined;
  private state: 'new' | 'polling' | 'closed' = 'new';

  constructor(
    private readonly settings: FeedSettings,
    private readonly polled: Polled,
  ) {}

  get isClosed(): boolean {
    return this.state === 'closed';
  }

  get isPolling(): boolean {
    return this.state === 'polling';
  }

  /** After a failure, reads do not wait for the next poll, which may hang too. They only ask for it. */
  isBehind(): boolean {
    const isBehind =
      this.moment < this.promised ||
      (this.hasFailed && (this.moment < lastWrite() || !this.isRecent()));
    // A cache's first read starts the polls, if nothing has. Until then the log may not be installed.
    if (isBehind || this.state === 'new') this.request();
    return isBehind;
  }

  catchUp(since: number, written: number): Promise<unknown> | undefined {
    if (this.moment > written && (this.moment > since || this.isRecent())) return undefined;
    if (this.polled.isHeld) return Promise.resolve();
    const { running } = this;
    return (running && running.moment > Math.max(since, written) ? running : this.request()).wait;
  }

  async sync(): Promise<void> {
    const moment = tick();
    await this.request().wait;
    this.promised = Math.max(this.promised, moment);
  }

  /** The next poll, which begins once the requests that have arrived together have all asked. */
  request(): Round {
    if (this.isClosed || this.isWanted) return this.next;
    this.state = 'polling';
    this.isWanted = true;
    // Outside the caller's AsyncLocalStorage, from which `db` might take a transaction.
    if (this.running === undefined) detached(() => afterTurn(() => void this.run()));
    return this.next;
  }

  close(): void {
    this.state = 'closed';
    this.hasFailed = true;
    clearTimeout(this.timer);
    this.next.resolve(undefined);
  }

  private isRecent(): boolean {
    const { maxLag } = this.settings;
    return maxLag > 0 && (maxLag === Infinity || !hasPassed(this.began + maxLag));
  }

  private async run(): Promise<void> {
    if (this.isClosed) return;
    clearTimeout(this.timer);
    const round = this.next;
    [this.running, this.next, this.isWanted] = [round, new Round(), false];
    round.moment = tick();
    const began = now();
    const outcome = await this.polled.poll();
    const failure = typeof outcome === 'function' ? undefined : outcome;
    if (!this.isClosed) {
      this.hasFailed = failure !== undefined;
      if (failure === undefined) [this.moment, this.began] = [round.moment, began];
      if (typeof outcome === 'function') atomically(outcome);
      this.polled.polled(failure);
    }
    // Requests that have arrived beside the reply join the next poll, and need no third.
    if (this.isWanted) await new Promise<void>(afterTurn);
    this.running = undefined;
    // The next poll is sent first, so that the server works on it while this one's requests run.
    afterTick(() => round.resolve(failure));
    if (this.isClosed) return;
    const wait = began + this.settings.interval - now();
    if (this.isWanted) void this.run();
    else if (this.polled.isEmpty) this.state = 'new';
    else this.timer = startBackgroundTimer(() => this.request(), wait);
  }
}
