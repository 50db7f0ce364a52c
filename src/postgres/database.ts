import { now } from '../common/clock.js';
import { KeyloaderError } from '../common/errors.js';
import { ignore } from '../common/promises.js';
import { tick } from '../memory/journal.js';
import { leadAlike } from './drivers/endpoints.js';
import { feedError, Log, sqlStateOf } from './log.js';
import { Lookups } from './observe/lookups.js';
import type { Session } from './observe/session.js';
import type { FeedSettings } from './options.js';
import { isPgPool, OwnPool } from './own-pool.js';
import { type Polled, Poller } from './poller.js';
import { Pruner } from './pruner.js';
import type { Cursor, Server, WalPosition } from './replies.js';
import { hasReached, Tables } from './tables.js';
import { LONGEST_WAIT, TimeLimit } from './time-limit.js';

/** Those of the process's open feeds. */
export const databases = new Set<Database>();

/** A cache, as its feed sees it. */
export interface Member {
  /** Why its own tables cannot be followed, if they cannot. */
  problemIn(database: Database): string | undefined;
  polled(database: Database, failure: KeyloaderError | undefined): void;
  error(error: unknown): void;
}

/** One feed's database: how it stands as of the last poll, and which connections reach it. */
export class Database implements Polled {
  readonly members = new Set<Member>();
  readonly tables = new Tables();
  readonly poller: Poller;
  readonly lookups: Lookups;
  /** Undefined until the first poll. */
  server: Server | undefined = undefined;
  /** That of the feed's last statement, if a driver has shown it. */
  ownSession: Session | undefined = undefined;
  private readonly ownPool: OwnPool | undefined;
  private readonly log: Log;
  private readonly pruner: Pruner;
  private readonly limit = new TimeLimit('A poll', LONGEST_WAIT);
  private cursor: Cursor | undefined = undefined;
  /** When it found its present server, on the journal's clock. */
  private foundAt = 0;

  /** `findDrivers` is called whenever there may be one that the feed does not see. */
  constructor(
    settings: FeedSettings,
    readonly findDrivers: (server?: Server) => Promise<void>,
  ) {
    this.ownPool = isPgPool(settings.db) ? new OwnPool(settings.db) : undefined;
    this.log = new Log(settings, this.ownPool ?? settings.db);
    this.poller = new Poller(settings, this);
    this.lookups = new Lookups(this.log, this);
    this.pruner = new Pruner(settings, this.log, (error) => {
      for (const member of this.members) member.error(error);
    });
  }

  get isEmpty(): boolean {
    return this.members.size === 0;
  }

  get isHeld(): boolean {
    return this.server?.isEmbedded === true && this.ownSession?.transaction !== undefined;
  }

  /** Every transaction below this id had ended by the last poll. */
  get horizon(): number {
    return Number.parseInt(this.cursor?.snapshot ?? '0', 10);
  }

  /** Whether a connection reaches this database, on the primary or on a standby. */
  has({ facts, user, endpoint, isStandby }: Session): boolean {
    const { server } = this;
    if (server === undefined) return false;
    if (user !== undefined) return !isStandby && leadAlike(endpoint, this.ownSession?.endpoint);
    if (facts?.database !== server.database) return false;
    // One that cannot say whose standby it is stores nothing, as if it lagged.
    const mayBeStandby =
      facts.isStandby && (facts.system ?? server.system) === (server.system ?? facts.system);
    return facts.started === server.started || mayBeStandby;
  }

  /** Whether a connection may be the first to have met this database after a restart or a failover. */
  mayHaveMovedTo({ facts, askedAt }: Session): boolean {
    if (facts === undefined || facts.isStandby) return false;
    return facts.database === this.server?.database && askedAt > this.poller.moment;
  }

  /** Whether asking a connection again might let its loads be stored. */
  doubts(session: Session): boolean {
    if (!this.has(session)) return session.askedAt < this.foundAt;
    return this.isStandby(session) && !hasReached(this.replayOf(session), this.tables.position);
  }

  isStandby({ facts }: Session): boolean {
    return facts !== undefined && facts.started !== this.server?.started;
  }

  replayOf({ facts }: Session): WalPosition | null {
    const { system, timeline, replayed } = facts ?? {};
    const isSure = system && system === this.server?.system && timeline && replayed;
    return isSure ? { timeline, offset: replayed } : null;
  }

  noteOwn(text: string, session: Session): void {
    if (text.startsWith(this.log.select)) this.ownSession = session;
  }

  async poll(): Promise<(() => void) | KeyloaderError> {
    const { tables, definitions, isNew, apply } = this.tables.ask();
    const since = isNew && this.cursor ? { ...this.cursor, stamp: null } : this.cursor;
    try {
      const poll = await this.limit.with(this.log.poll(since, tables, definitions));
      if (poll?.server !== undefined) await this.findDrivers(poll.server);
      return () => {
        if (poll === undefined) return;
        const { server = this.server } = poll;
        if (server?.started !== this.server?.started || server?.database !== this.server?.database)
          this.foundAt = tick();
        [this.cursor, this.server] = [
          { epoch: poll.epoch, snapshot: poll.snapshot, stamp: poll.stamp },
          server,
        ];
        apply(poll);
      };
    } catch (cause) {
      return this.explained(cause);
    }
  }

  polled(failure: KeyloaderError | undefined): void {
    for (const member of this.members) member.polled(this, failure);
    if (failure === undefined && this.pruner.pruneIfDue(now())) void this.findDrivers();
  }

  close(): void {
    this.poller.close();
    // Not awaited: a statement of its own may hang.
    this.ownPool?.end().catch(ignore);
  }

  /** A driver's own message may name hosts and roles, and this one may reach a user's clients. */
  private explained(cause: unknown): KeyloaderError {
    if (cause instanceof KeyloaderError) return cause;
    const labels = [...this.tables.byLabel.keys()];
    const tables = labels.slice(0, 5).join(', ') + (labels.length > 5 ? ' and others' : '');
    const fix = FIXES[sqlStateOf(cause)] ?? 'Check the database, and that feed.install() has run.';
    return feedError(`The feed cannot follow ${tables || 'its log'} (see cause). ${fix}`, cause);
  }
}

const NOT_INSTALLED =
  'Its log and triggers are missing: run feed.install(), or feed.sql() in a migration.';

/** By SQLSTATE. */
const FIXES: Readonly<Record<string, string>> = {
  '3F000': NOT_INSTALLED,
  '42883': NOT_INSTALLED,
  '42P01': 'A table of its log is missing: run feed.uninstall(), and then feed.install().',
  '42501':
    'Grant its role USAGE on the schemas, and in logSchema SELECT on the tables and EXECUTE on the functions.',
  '25006': 'It must write to begin its log: turn default_transaction_read_only off for db.',
};
