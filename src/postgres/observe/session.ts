import { tick } from '../../memory/journal.js';
import type { Endpoint } from '../drivers/endpoints.js';
import type { Server, WalPosition } from '../replies.js';
import { effectOf, keepsSnapshot, type SessionSettings, UNKNOWN } from '../statements/settings.js';
import type { Statement } from '../statements/statements.js';

/** Beyond so many, a connection is simply asked again. */
const MAX_UNCONFIRMED = 16;

/** A query of which the server has been asked whether it only reads. */
export interface Unconfirmed {
  readonly onlyReads: boolean;
  readonly pending: Promise<unknown> | undefined;
}

/** What a connection says of itself. The last three are a standby's. */
export interface SessionFacts extends Pick<Server, 'started' | 'database'> {
  readonly role: string;
  readonly path: string;
  readonly isolation: string;
  /** The level of the transaction that it is in, if any. */
  readonly transaction: string | null;
  readonly process: number;
  readonly hasWritten: boolean;
  readonly hasTemporaryTables: boolean;
  readonly isStandby: boolean;
  readonly system?: string | null;
  readonly timeline?: number | null;
  readonly replayed?: WalPosition['offset'] | null;
}

export interface OpenTransaction {
  /** What the session's settings will be. */
  onCommit: SessionSettings;
  onRollback: SessionSettings;
  /** Null for each setting that it has changed. */
  touched: SessionSettings;
  /** Undefined is the server's default. */
  isolation: string | null | undefined;
  /** The load that began it, and so is older than its snapshot. */
  begunBy: object | undefined;
  writes: 'none' | 'maybe' | 'some';
  hasFailed: boolean;
  /** That of several statements in one text. */
  isImplicit: boolean;
}

/** The state of one connection, followed through the statements that end on it. */
export class Session {
  settings: SessionSettings = {};
  transaction: OpenTransaction | undefined = undefined;
  facts: SessionFacts | undefined = undefined;
  /** On the journal's clock. */
  askedAt = 0;
  /** Whether something may have changed it that the feed cannot read, since it was last asked. */
  isUnsure = false;
  isStandby = false;
  /** Its queries since it was last asked, and since a transaction last began or ended. */
  private queries: readonly Unconfirmed[] = [];

  /** `user` is given for a connection that cannot be asked, which is known only by its endpoint. */
  constructor(
    readonly endpoint: Endpoint,
    readonly user?: string,
  ) {}

  get isKnown(): boolean {
    const { role, path, isolation } = this.settings;
    if (this.user !== undefined) return path !== null;
    return this.facts !== undefined && !this.isUnsure && [role, path, isolation].every(isText);
  }

  /** Whether a pooler stands between, which may send each statement to another server. */
  get isPooled(): boolean {
    return false;
  }

  /** Those of its latest queries that may yet turn out to have written, or to have changed it. */
  get unconfirmed(): readonly Unconfirmed[] {
    if (this.queries.length > 0) this.queries = this.queries.filter(({ onlyReads }) => !onlyReads);
    return this.queries;
  }

  learn(facts: SessionFacts): void {
    const { role, path, isolation } = facts;
    const was = this.settings;
    this.facts = { ...this.facts, ...facts };
    this.askedAt = tick();
    this.isStandby = facts.isStandby;
    this.isUnsure = false;
    this.queries = [];
    // PGlite's clock is too coarse to show a transaction that has just begun.
    if (facts.transaction !== null && this.transaction === undefined) this.begin(undefined);
    this.settings = { role, path, isolation };
    const { transaction } = this;
    if (transaction === undefined) return;
    transaction.isolation = facts.transaction ?? transaction.isolation;
    transaction.writes = facts.hasWritten ? 'some' : 'none';
    // Nothing says whether the difference will outlast the transaction.
    if (was.role !== role || was.path !== path || was.isolation !== isolation)
      Object.assign(transaction, { onCommit: {}, onRollback: {}, touched: UNKNOWN });
  }

  begin(by: object | undefined, isImplicit = false): OpenTransaction {
    const { settings } = this;
    if (this.transaction === undefined) this.assumeTheWorst();
    this.transaction ??= {
      onCommit: settings,
      onRollback: settings,
      touched: {},
      isolation: settings.isolation,
      begunBy: by,
      writes: 'none',
      hasFailed: false,
      isImplicit,
    };
    this.transaction.isImplicit &&= isImplicit;
    return this.transaction;
  }

  /** Gives whether it may have committed a write. */
  end(how: 'commit' | 'rollback'): boolean {
    const { transaction } = this;
    this.assumeTheWorst();
    this.transaction = undefined;
    if (transaction === undefined) return how === 'commit';
    const commits = how === 'commit' && !transaction.hasFailed;
    this.settings = commits ? transaction.onCommit : transaction.onRollback;
    // A failure may have been the client's alone, as at its time limit.
    return how === 'commit' && transaction.writes !== 'none';
  }

  /** Gives whether the write may be committed already. What only may write may do anything else too. */
  write(writes: 'maybe' | 'some' | Unconfirmed): boolean {
    const { transaction } = this;
    if (typeof writes === 'object') {
      this.queries = [...this.unconfirmed, writes];
      if (this.queries.length > MAX_UNCONFIRMED) this.assumeTheWorst();
      return transaction === undefined;
    }
    this.isUnsure ||= writes === 'maybe';
    if (transaction !== undefined && transaction.writes !== 'some') transaction.writes = writes;
    return transaction === undefined;
  }

  /** For a statement that neither reads, writes nor ends a transaction. */
  apply(statement: Statement, values: unknown, by: object | undefined): void {
    if (statement.kind === 'set') {
      for (const assignment of statement.assignments) this.assign(effectOf(assignment, values));
    } else if (statement.kind === 'begin' || statement.kind === 'mode') {
      const transaction = statement.kind === 'begin' ? this.begin(by) : this.transaction;
      if (transaction === undefined) return;
      transaction.isolation = statement.isolation ?? transaction.isolation;
      if (statement.isolation === 'imported') transaction.begunBy = undefined;
    } else {
      this.undo(this.transaction ?? this.beginUnseen());
    }
  }

  /** Nothing says how many of a text's statements ran before its failure. */
  fail(statements: readonly Statement[]): void {
    if (this.transaction !== undefined) this.transaction.hasFailed = true;
    if (this.transaction && statements.some(({ kind }) => kind === 'write' || kind === 'opaque'))
      this.write('maybe');
    if (statements.length < 2) return;
    this.isUnsure = true;
    if (statements.some(({ kind }) => kind === 'begin' || kind === 'commit' || kind === 'rollback'))
      this.end('rollback');
  }

  /** Whether a read now is as of a moment before the load that sends it. */
  readsThePast(load: object, server: Server): boolean {
    const { transaction } = this;
    if (transaction === undefined || transaction.begunBy === load) return false;
    const { isolation = server.isolation } = transaction;
    return isolation === null || keepsSnapshot(isolation);
  }

  private assumeTheWorst(): void {
    if (this.unconfirmed.length === 0) return;
    this.queries = [];
    this.write('maybe');
  }

  private assign(effect: ReturnType<typeof effectOf>): void {
    const { transaction } = this;
    if (effect === undefined || (effect.isLocal && transaction === undefined)) return;
    this.settings = { ...this.settings, ...effect.change };
    if (transaction === undefined) return;
    if (!effect.isLocal) transaction.onCommit = { ...transaction.onCommit, ...effect.change };
    for (const name of Object.keys(effect.change))
      transaction.touched = { ...transaction.touched, [name]: null };
  }

  /** Only a transaction has savepoints. This one began in a text that failed, and may have done anything. */
  private beginUnseen(): OpenTransaction {
    return Object.assign(this.begin(undefined), { writes: 'maybe', isolation: null } as const);
  }

  /** What was set in the transaction may have been set before the savepoint, or after. */
  private undo(transaction: OpenTransaction): void {
    transaction.hasFailed = false;
    this.settings = { ...this.settings, ...transaction.touched };
    transaction.onCommit = { ...transaction.onCommit, ...transaction.touched };
  }
}

function isText(value: unknown): boolean {
  return typeof value === 'string';
}
