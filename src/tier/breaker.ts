import { detached, startBackgroundTimer, type Timer } from '../common/time.js';
import { type Mark, markName } from '../memory/marks.js';
import { inBackground, Waiters, within } from './deadline.js';
import { partsOf } from './invalidation-batcher.js';
import type { TierStore } from './tier.js';

const MAX_BACKLOG = 10_000;
const FIRST_PAUSE = 50;
const LONGEST_PAUSE = 1000;
const ALL: Mark = ['all'];

/**
 * The circuit breaker. A failure opens it, and reads then leave the store alone. It closes once
 * the store has taken every invalidation that it missed, and answers in time again.
 */
export class Breaker {
  private readonly waiters = new Waiters();
  private backlog = new Map<string, Mark>();
  private open = false;
  private queueing = false;
  private owing = false;
  private trying = false;
  private stopped = false;
  private pause = FIRST_PAUSE;
  private timer: Timer | undefined;

  constructor(
    private readonly store: TierStore,
    private readonly timeout: number,
  ) {}

  get isOpen(): boolean {
    return this.open;
  }

  /** Whether invalidations must wait their turn, since the store has yet to answer again. */
  get isQueueing(): boolean {
    return this.queueing;
  }

  /** Whether some invalidation has yet to reach the store. */
  get isOwing(): boolean {
    return this.owing;
  }

  /** Opens it, if it is not open. `marks` are sent when the store is back. */
  trip(marks: readonly Mark[] = []): void {
    this.open = true;
    this.queueing = true;
    this.remember(marks);
    this.tryLater();
  }

  /** Tries the store now. Resolves once the breaker is closed, or rejects after the timeout. */
  async recovery(): Promise<void> {
    if (!this.open) return;
    this.tryNow();
    await this.waiters.wait(this.timeout);
  }

  tryNow(): void {
    if (!this.open || this.trying || this.stopped) return;
    clearTimeout(this.timer);
    this.timer = undefined;
    void detached(() => this.try());
  }

  stop(): void {
    this.stopped = true;
    clearTimeout(this.timer);
  }

  private remember(marks: readonly Mark[]): void {
    this.owing ||= marks.length > 0;
    if (this.backlog.has(markName(ALL))) return;
    for (const mark of marks) this.backlog.set(markName(mark), mark);
    if (this.backlog.size > MAX_BACKLOG) this.backlog = new Map([[markName(ALL), ALL]]);
  }

  private tryLater(): void {
    if (this.trying || this.stopped) return;
    this.timer ??= startBackgroundTimer(() => this.tryNow(), this.pause);
  }

  /** One call at a time, so that an outage piles nothing up in the client's own queue. */
  private async try(): Promise<void> {
    this.trying = true;
    try {
      do {
        await this.callStore();
        // New invalidations now go straight to the store, or a steady flow would never let it end.
        this.queueing = false;
      } while (this.backlog.size > 0);
      this.open = false;
      this.owing = false;
      this.pause = FIRST_PAUSE;
      this.waiters.wakeAll();
    } catch {
      this.queueing = true;
      this.pause = Math.min(this.pause * 2, LONGEST_PAUSE);
    }
    this.trying = false;
    if (this.open) this.tryLater();
  }

  private async callStore(): Promise<void> {
    const marks = [...this.backlog.values()];
    this.backlog.clear();
    const began = performance.now();
    try {
      for (const part of partsOf(marks)) {
        const call = part.length > 0 ? this.store.invalidate(part) : this.store.probe();
        await inBackground(this.timeout, call);
      }
    } catch (error) {
      this.remember(marks);
      throw error;
    }
    // That call may have waited out the outage. A store that is still slow must stay shut out.
    if (performance.now() - began > this.timeout) {
      await within(this.timeout, this.store.probe(), startBackgroundTimer);
    }
  }
}
