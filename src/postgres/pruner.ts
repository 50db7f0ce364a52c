import { feedError, type Log } from './log.js';
import { type FeedSettings, PRUNES_PER_RETENTION } from './options.js';
import { TimeLimit } from './time-limit.js';

const FIRST_LIMIT = 60_000;

/** Keeps the log short. It runs beside the polls, so that none of them waits for it. */
export class Pruner {
  private readonly limit = new TimeLimit('A prune', FIRST_LIMIT);
  private dueAt = -Infinity;
  private isRunning = false;
  private failures = 0;

  constructor(
    private readonly settings: FeedSettings,
    private readonly log: Log,
    private readonly report: (error: Error) => void,
  ) {}

  /** Gives whether it was due. */
  pruneIfDue(now: number): boolean {
    if (this.isRunning || now < this.dueAt) return false;
    this.dueAt = now + this.settings.retention / PRUNES_PER_RETENTION;
    void this.prune();
    return true;
  }

  private async prune(): Promise<void> {
    this.isRunning = true;
    try {
      if (await this.limit.with(this.log.prune())) this.dueAt = -Infinity;
      this.failures = 0;
    } catch (cause) {
      // A single failure is most likely an outage, which the polls report.
      if (++this.failures !== 2) return;
      this.report(
        feedError(
          'The log of the feed cannot be pruned (see cause), and is growing. Let its role call feed_prune(), with default_transaction_read_only off.',
          cause,
        ),
      );
    } finally {
      this.isRunning = false;
    }
  }
}
