import type { FeedChannel } from '../cache/feed.js';
import { hasPassed, parseClock } from '../common/clock.js';
import { KeyloaderError } from '../common/errors.js';
import { Deferred } from '../common/promises.js';
import {
  afterTick,
  afterTurn,
  detached,
  settlesWithin,
  startBackgroundTimer,
  type Timer,
} from '../common/time.js';
import type { Follower, Update } from './follower.js';
import { type Asked, type Cursor, feedError, type Log, sqlStateOf } from './log.js';
import type { FeedSettings } from './options.js';
import { Patience } from './patience.js';
import { Pruner } from './pruner.js';

/** How long `sync` waits, and how long a poll may take before another is tried. */
const PATIENCE = 2000;

const { now } = parseClock('now', undefined);

/** A poll that is running, or that will be the next. It gives its failure, if it has one. */
class Round extends Deferred<KeyloaderError | undefined> {
  constructor(readonly number: number) {
    super();
  }
}

/**
 * Polls the log for all of a feed's caches, one poll at a time. Whoever must see a commit waits for
 * the next poll and never for the running one, whose snapshot may be older than the commit.
 */
export class Poller {
  readonly followers = new Set<Follower>();
  private readonly pruner: Pruner;
  private readonly patience = new Patience('A poll', PATIENCE);
  private cursor: Cursor | undefined;
  private next = new Round(1);
  private isWanted = false;
  private isRunning = false;
  /** The latest poll that a resolved `sync` has promised. */
  private promised = 0;
  private timer: Timer | undefined;
  private state: 'new' | 'polling' | 'closed' = 'new';

  constructor(
    private readonly settings: FeedSettings,
    private readonly log: Log,
  ) {
    this.pruner = new Pruner(settings, log, (error) => {
      for (const { member } of this.followers) member.error(error);
    });
  }

  get isClosed(): boolean {
    return this.state === 'closed';
  }

  /** A cache's first read starts the polls, if nothing has. Until then the log may not be installed. */
  private isBehind(follower: Follower): boolean {
    if (this.state === 'new') this.request();
    const { poll, began } = follower.currentAsOf;
    const { maxLag } = this.settings;
    if (poll < this.promised) return true;
    return maxLag < Infinity && (follower.isBroken || hasPassed(began + maxLag));
  }

  attach(follower: Follower): FeedChannel {
    const attachedAt = now();
    this.followers.add(follower);
    return {
      isBehind: () => this.isBehind(follower),
      lag: () => now() - Math.max(follower.currentAsOf.began, attachedAt),
      close: () => this.followers.delete(follower),
    };
  }

  async sync(): Promise<void> {
    const round = this.request();
    if (!this.isClosed) await settlesWithin(PATIENCE, round.promise);
    this.promised = Math.max(this.promised, round.number);
  }

  /** The next poll, which begins once the requests that have arrived together have all asked. */
  request(): Round {
    if (this.isClosed || this.isWanted) return this.next;
    this.state = 'polling';
    this.isWanted = true;
    // Outside the caller's AsyncLocalStorage, from which `db` might take a transaction.
    if (!this.isRunning) detached(() => afterTurn(() => void this.run()));
    return this.next;
  }

  close(): void {
    this.state = 'closed';
    clearTimeout(this.timer);
    this.next.resolve(undefined);
  }

  private async run(): Promise<void> {
    if (this.isClosed) return;
    clearTimeout(this.timer);
    const round = this.next;
    this.next = new Round(round.number + 1);
    this.isWanted = false;
    this.isRunning = true;
    const began = now();
    const failure = await this.poll(round.number, began);
    // Requests that have arrived beside the reply join the next poll, and need no third.
    if (this.isWanted) await new Promise<void>(afterTurn);
    this.isRunning = false;
    // The next poll is sent first, so that the server works on it while this one's requests run.
    afterTick(() => round.resolve(failure));
    if (this.isClosed) return;
    if (failure === undefined) this.pruner.pruneIfDue(began);
    if (this.isWanted) void this.run();
    else if (this.followers.size === 0) this.state = 'new';
    else
      this.timer = startBackgroundTimer(
        () => this.request(),
        began + this.settings.interval - now(),
      );
  }

  private async poll(number: number, began: number): Promise<KeyloaderError | undefined> {
    const followers = [...this.followers];
    try {
      const { cursor, updates } = await this.patience.with(this.read(followers));
      if (this.isClosed) return undefined;
      for (const update of updates) update(number, began);
      this.cursor = cursor;
      return undefined;
    } catch (cause) {
      const failure = explained(cause, followers);
      if (!this.isClosed) for (const follower of followers) follower.fail(failure);
      return failure;
    }
  }

  private async read(
    followers: readonly Follower[],
  ): Promise<{ cursor: Cursor; updates: Update[] }> {
    const asked = new Map<string, Asked>();
    for (const { fields, version } of followers.flatMap(({ tables }) => tables)) {
      const { label, schema, name } = fields.table;
      // A cache that has joined late needs the catalog, though the others know it.
      const agreed = (asked.get(label) ?? { version }).version === version;
      asked.set(label, { schema, name, version: agreed ? version : null });
    }
    const { epoch, snapshot, tables } = await this.log.poll(this.cursor, [...asked.values()]);
    const reports = new Map([...asked.keys()].map((label, at) => [label, tables?.[at]]));
    const updates = followers.map((follower) =>
      follower.read(this.log, ({ label }) => reports.get(label)),
    );
    return { cursor: { epoch, snapshot }, updates: await Promise.all(updates) };
  }
}

/** A driver's own message may name hosts and roles, and this one may reach a user's clients. */
function explained(cause: unknown, followers: readonly Follower[]): KeyloaderError {
  if (cause instanceof KeyloaderError) return cause;
  const labels = new Set(
    followers.flatMap(({ tables }) => tables.map(({ fields }) => fields.table.label)),
  );
  const tables = [...labels].slice(0, 5).join(', ') + (labels.size > 5 ? ' and others' : '');
  const fix = FIXES[sqlStateOf(cause)] ?? 'Check the database, and that feed.install() has run.';
  return feedError(`The feed cannot follow ${tables || 'its log'} (see cause). ${fix}`, cause);
}

const NOT_INSTALLED =
  'Its log and triggers are missing: run feed.install(), or feed.sql() in a migration.';

/** By SQLSTATE. */
const FIXES: Readonly<Record<string, string>> = {
  '3F000': NOT_INSTALLED,
  '42883': NOT_INSTALLED,
  '42P01': 'A table of its log is missing: run feed.uninstall(), and then feed.install().',
  '42501': 'Grant its role USAGE on the schemas, and SELECT on the tables of logSchema.',
};
