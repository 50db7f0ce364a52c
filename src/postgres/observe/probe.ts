import { attempt } from '../../common/errors.js';
import { databases } from '../database.js';
import type { Endpoint } from '../drivers/endpoints.js';
import { sqlStateOf } from '../log.js';
import { keepsSnapshot } from '../statements/settings.js';
import type { Output } from './output.js';
import type { Sending } from './sending.js';
import { Session, type SessionFacts } from './session.js';

/** A test's search_path may put a `now()` of its own first. */
const FACTS = `'role', current_user, 'path', current_setting('search_path'),
'isolation', current_setting('default_transaction_isolation'),
'transaction', CASE WHEN pg_catalog.now() <> pg_catalog.statement_timestamp() THEN current_setting('transaction_isolation') END,
'hasWritten', txid_current_if_assigned() IS NOT NULL, 'isStandby', pg_is_in_recovery(),
'process', pg_backend_pid(), 'started', extract(epoch FROM pg_postmaster_start_time())::text`;
const CATALOG = `'database', (SELECT oid::text FROM pg_database WHERE datname = current_database()),
'hasTemporaryTables', pg_my_temp_schema() <> 0 AND EXISTS (SELECT FROM pg_class WHERE relnamespace = pg_my_temp_schema())`;
/** A transaction may have taken a role to which the catalog is closed. */
const NO_CATALOG = `'hasTemporaryTables', pg_my_temp_schema() <> 0`;
const REPLAY = `'replayed', CASE WHEN pg_is_in_recovery() THEN pg_last_wal_replay_lsn() - '0/0' END`;
/** The control file shows a new timeline only some minutes late, and the receiver's only some roles may see. */
const HISTORY = `'system', (SELECT system_identifier::text FROM pg_control_system() WHERE pg_is_in_recovery()),
'timeline', (SELECT greatest(timeline_id, min_recovery_end_timeline, (SELECT received_tli FROM pg_stat_wal_receiver)) FROM pg_control_checkpoint(), pg_control_recovery() WHERE pg_is_in_recovery())`;

/** A statement of the feed's own, to run on a connection just before the application's. */
export interface Probe {
  readonly text: string;
  answer(error: unknown, row?: unknown): void;
}

/**
 * A connection that can be asked about itself. That is done once, and again only where the feed has
 * lost track of it, or it is a standby's that may be behind. A probe must not fail a transaction, so
 * inside one it asks only what has worked, and never comes before a `SET TRANSACTION`.
 */
export class ProbedSession extends Session {
  isProbing = false;
  /** The texts that have yet to end. */
  private running = 0;
  /** Some servers refuse a standby's functions, and some are no PostgreSQL. */
  private answers: 'all' | 'some' | 'nothing' = 'all';

  /** `processID` is what the server, or a pooler in its place, has told the client. */
  constructor(
    endpoint: Endpoint,
    private readonly client: { readonly processID?: unknown },
  ) {
    super(endpoint);
  }

  override get isPooled(): boolean {
    const { processID } = this.client;
    return typeof processID === 'number' && processID !== this.facts?.process;
  }

  probeBefore({ statements, load }: Sending): Probe | undefined {
    const { transaction, facts } = this;
    const first = statements[0]?.kind;
    if (this.isProbing || this.answers === 'nothing' || transaction?.hasFailed) return undefined;
    if (facts !== undefined && (load === undefined || !this.isDue())) return undefined;
    const isIdle = transaction === undefined && this.running === 0;
    const readsLater = isIdle && statements.some(({ kind }) => kind === 'query');
    if (first !== 'query' && first !== 'begin' && !readsLater) return undefined;
    if (transaction !== undefined && facts === undefined) return undefined;

    const parts = [FACTS, transaction ? NO_CATALOG : CATALOG];
    // A probe's own snapshot is older than the position that it reads, and may be the next statement's.
    const asksReplay =
      !transaction || (this.isStandby && !keepsSnapshot(transaction.isolation ?? ''));
    if (this.answers === 'all' && asksReplay) parts.push(REPLAY);
    if (this.answers === 'all' && transaction === undefined) parts.push(HISTORY);
    this.isProbing = true;
    return {
      text: `SELECT json_build_object(${parts.join(',\n')})::text AS facts`,
      answer: (error, row) => this.takeAnswer(error, row),
    };
  }

  start(sending: Sending): void {
    sending.isRunning = true;
    this.running++;
  }

  finish(sending: Sending, output: Output | undefined): void {
    if (sending.isRunning) this.running--;
    sending.isRunning = false;
    sending.end(this, output);
  }

  private isDue(): boolean {
    if (!this.isKnown || this.unconfirmed.length > 0 || this.facts?.hasTemporaryTables) return true;
    for (const database of databases) if (database.doubts(this)) return true;
    return false;
  }

  private takeAnswer(error: unknown, row: unknown): void {
    this.isProbing = false;
    const facts = attempt((): SessionFacts => JSON.parse((row as { facts: string }).facts));
    if (facts !== undefined) this.learn(facts);
    else if (/^(42|0A|55|XX)/.test(sqlStateOf(error)))
      this.answers = this.answers === 'all' ? 'some' : 'nothing';
  }
}
