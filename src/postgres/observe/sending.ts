import { batchCalls } from '../../load/nested-reads.js';
import { noteWrite } from '../../memory/upstream.js';
import { type Database, databases } from '../database.js';
import { OWN_STATEMENT } from '../log.js';
import { type Statement, statementsIn } from '../statements/statements.js';
import { CAUSES, fault } from './causes.js';
import type { LoadObservation } from './observation.js';
import type { Output } from './output.js';
import type { Session, Unconfirmed } from './session.js';

/** A text on its way to the server, as any driver reports it. */
export class Sending {
  readonly load = batchCalls.current?.observation as LoadObservation | undefined;
  statements: readonly Statement[] = [];
  isRunning = false;
  private hasEnded = false;

  /** A driver may know the text only at the end. */
  constructor(
    private text: string,
    private readonly values?: unknown,
  ) {
    this.read(text);
    // A cursor's rows come before its end. Nobody need wait for a COMMIT.
    if (text === '' || this.statements.some(({ kind }) => kind === 'query'))
      this.load?.sending.add(this);
  }

  read(text: string): void {
    this.text = text;
    this.guard(() => {
      this.statements = text.startsWith(OWN_STATEMENT) ? [] : statementsIn(text);
    });
  }

  /** To be called before the sender goes on. `output` is undefined if it has failed. */
  end(session: Session, output: Output | undefined): void {
    if (this.hasEnded) return;
    this.hasEnded = true;
    this.load?.sending.delete(this);
    this.guard(() => {
      if (this.text.startsWith(OWN_STATEMENT))
        for (const database of databases) database.noteOwn(this.text, session);
      // Several feeds may follow one database, and a load needs its own cache's.
      const database = this.load?.databases.find((it) => it.has(session)) ?? databaseOf(session);
      const mayHaveCommitted = output ? this.apply(session, database, output) : this.fail(session);
      if (mayHaveCommitted && (database !== undefined || !isElsewhere(session))) noteWrite();
    });
  }

  /** A fault of the feed's must not reach the application. */
  private guard(step: () => void): void {
    try {
      step();
    } catch (cause) {
      noteWrite();
      this.load?.noteCause(fault(cause));
    }
  }

  private apply(session: Session, database: Database | undefined, output: Output): boolean {
    const { statements, load } = this;
    let mayHaveCommitted = false;
    for (const statement of statements) {
      const { kind } = statement;
      if (statements.length > 1) session.begin(load, true);
      if (kind === 'commit' || kind === 'rollback') {
        mayHaveCommitted = session.end(kind) || mayHaveCommitted;
      } else if (kind === 'query' || kind === 'write' || kind === 'opaque') {
        const writes = this.note(statement, session, database, output);
        if (writes === 'none' || !session.write(writes)) continue;
        // A load's readers wait for its lookup, which mostly spares the process a poll.
        if (load === undefined || typeof writes === 'string') mayHaveCommitted = true;
        else void writes.pending?.then(() => writes.onlyReads || noteWrite());
      } else {
        session.apply(statement, this.values, load);
      }
    }
    return (session.transaction?.isImplicit === true && session.end('commit')) || mayHaveCommitted;
  }

  /** Tells the load, if it has one. Gives what is known of its writes. */
  private note(
    statement: Statement,
    session: Session,
    database: Database | undefined,
    output: Output,
  ): 'none' | 'maybe' | 'some' | Unconfirmed {
    const { load, text, values } = this;
    if (statement.kind !== 'query') {
      load?.noteCause(statement.kind === 'write' ? CAUSES.written : CAUSES.opaque);
      return statement.kind === 'write' ? 'some' : 'maybe';
    }
    const lookup = database?.lookups.of(statement.shape, session, load !== undefined);
    const { mentionsNow, tested } = statement;
    load?.noteQuery(session, database, lookup, { text, values, mentionsNow, tested }, output);
    // A standby may have been promoted since its connection was asked.
    if (lookup?.onlyReads || (database?.isStandby(session) ?? session.isStandby)) return 'none';
    return lookup?.pending ? lookup : 'maybe';
  }

  /** A commit may have been done, though its answer was lost. */
  private fail(session: Session): boolean {
    const { statements } = this;
    if (this.load !== undefined && statements.length > 0) this.load.isUnlucky = true;
    const ends = statements.length === 1 && /^(commit|rollback)$/.test(statements[0]?.kind ?? '');
    if (ends) session.end('rollback');
    else session.fail(statements);
    return statements.length > 0 && session.transaction === undefined;
  }
}

function databaseOf(session: Session): Database | undefined {
  for (const database of databases) if (database.has(session)) return database;
  return undefined;
}

/** For a session of no feed's database. One that cannot be asked may reach it by another way. */
function isElsewhere(session: Session): boolean {
  const mayBeOf = (each: Database): boolean => each.doubts(session) || each.mayHaveMovedTo(session);
  return session.facts !== undefined && ![...databases].some(mayBeOf);
}
