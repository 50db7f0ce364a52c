import type { Key } from '../../keys/key.js';
import type { Asked, Observation, TableReads } from '../../load/hooks.js';
import type { Outcome } from '../../load/match.js';
import { noteWrite } from '../../memory/upstream.js';
import type { Database } from '../database.js';
import { CAUSES, type Cause } from './causes.js';
import type { ShapeLookup } from './lookups.js';
import { keyValuesIn, type Output } from './output.js';
import type { SeenLoad, SeenQuery, SentQuery } from './seen.js';
import type { OpenTransaction, Session, Unconfirmed } from './session.js';
import type { Verdicts } from './verdicts.js';

/** What one load's batch function sends, as it happens. `Verdicts` says what follows from it. */
export class LoadObservation implements Observation, SeenLoad {
  readonly queries: SeenQuery[] = [];
  readonly causes: Cause[] = [];
  /** Queries that have yet to end. */
  readonly sending = new Set<object>();
  /** Whether it has met with what says nothing of the next load: a failure, or a feed that is starting. */
  isUnlucky = false;
  /** Earlier queries on its connections, and what follows unless they only read. */
  private readonly provisos = new Map<Unconfirmed, Cause>();
  /** The transactions of others that it has used. */
  private borrowed: Map<Session, OpenTransaction> | undefined = undefined;
  /** Polls that say whether a connection which seems to lead elsewhere does. */
  private readonly checks: Promise<unknown>[] = [];
  /** Whether a query of its own may yet turn out to have written. */
  private hasUnconfirmed = false;
  private readonly horizons: readonly number[];

  constructor(
    private readonly verdicts: Verdicts,
    readonly databases: readonly Database[],
    readonly key: Key,
    readonly version: number,
  ) {
    this.horizons = databases.map(({ horizon }) => horizon);
    this.isUnlucky = databases.some(({ server, poller }) => !server || poller.isClosed);
  }

  noteQuery(
    session: Session,
    database: Database | undefined,
    lookup: ShapeLookup | undefined,
    sent: SentQuery,
    output: Output,
  ): void {
    this.hasUnconfirmed ||= lookup?.pending !== undefined;
    this.isUnlucky ||= this.hasOutlastedTransaction(session);
    const at = this.databases.indexOf(database as Database);
    const { server } = this.databases[Math.max(at, 0)] as Database;
    if (session.transaction && session.transaction.writes !== 'none')
      this.causes.push(CAUSES.written);
    else if (server && session.readsThePast(this, server)) this.causes.push(CAUSES.snapshot);
    const proviso = session.transaction ? CAUSES.written : session.facts && CAUSES.session;
    if (proviso) for (const earlier of session.unconfirmed) this.provisos.set(earlier, proviso);
    if (database === undefined || lookup === undefined || at < 0) {
      this.causes.push(session.isStandby ? CAUSES.foreignStandby : CAUSES.elsewhere);
      for (const each of this.databases)
        if (each.mayHaveMovedTo(session)) this.check(each, session);
    } else if (session.isPooled && database.isStandby(session)) {
      this.causes.push(CAUSES.pooledStandby);
    } else if (!session.isKnown) {
      this.causes.push(database.isStandby(session) ? CAUSES.foreignStandby : CAUSES.session);
    } else if (session.facts?.hasTemporaryTables) {
      this.causes.push(CAUSES.temporary);
    } else if (lookup.pending && database.isHeld) {
      this.isUnlucky = true;
    } else {
      this.queries.push({
        ...sent,
        database,
        lookup,
        horizon: this.horizons[at] as number,
        replayed: database.isStandby(session) ? database.replayOf(session) : undefined,
        isPathAssumed: session.settings.path === undefined,
        origins: output.columns.map(({ table }) => table),
        // Now, since the batch function may change the rows.
        keyValues: keyValuesIn(output, this.verdicts.ownTables, this.key),
      });
    }
  }

  noteCause(cause: Cause): void {
    this.causes.push(cause);
  }

  noteMemo(): void {
    if (!this.causes.includes(CAUSES.memo)) this.causes.push(CAUSES.memo);
  }

  settle(): Promise<unknown> | undefined {
    if (this.isUnlucky || this.causes.some(({ isTrustable }) => !isTrustable)) {
      if (this.hasUnconfirmed) noteWrite();
      return undefined;
    }
    const lookups = [...this.queries.map(({ lookup }) => lookup), ...this.provisos.keys()];
    const pending = [...this.checks, ...lookups.flatMap((lookup) => lookup.pending ?? [])];
    return pending.length === 0 ? undefined : Promise.all(pending);
  }

  judge(
    asked: readonly Asked[],
    outcomes: readonly Outcome[],
    hasReadCaches: boolean,
  ): TableReads | undefined {
    if (this.isUnlucky || this.sending.size > 0) return undefined;
    for (const [{ onlyReads }, cause] of this.provisos) if (!onlyReads) this.causes.push(cause);
    if (this.queries.length === 0 && !hasReadCaches && this.verdicts.mayLookForDrivers())
      void this.databases[0]?.findDrivers();
    return this.verdicts.on(this, asked, outcomes, hasReadCaches);
  }

  /** Its request has then given the connection back, and another tenant may have it. */
  private hasOutlastedTransaction(session: Session): boolean {
    const { transaction } = session;
    const earlier = this.borrowed?.get(session);
    if (transaction && transaction.begunBy !== this)
      this.borrowed = (this.borrowed ?? new Map()).set(session, transaction);
    return earlier !== undefined && earlier !== transaction;
  }

  private check(database: Database, session: Session): void {
    const { poller } = database;
    const polled = poller.isBehind() ? Promise.resolve() : poller.request().wait;
    this.checks.push(
      polled.then(() => {
        this.isUnlucky ||= database.has(session) || database.mayHaveMovedTo(session);
      }),
    );
  }
}
