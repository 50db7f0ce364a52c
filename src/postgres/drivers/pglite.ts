import { NO_OUTPUT } from '../observe/output.js';
import type { ProbedSession } from '../observe/probe.js';
import { Sending } from '../observe/sending.js';
import { type Method, patch } from './patch.js';
import { sessionOf } from './sessions.js';

type Run = (text: string, values?: unknown, options?: unknown) => Promise<unknown>;

/** What PGlite and its transactions have in common. */
interface Runner {
  query: Run;
  exec: Run;
  sql(strings: readonly string[], ...values: unknown[]): Promise<unknown>;
  rollback(): Promise<unknown>;
}

/** Marks a probe, which is not observed. */
const PROBE = Symbol('keyloader probe');

export function isPGlite(value: object): boolean {
  return ['execProtocol', 'exec', 'transaction'].every(
    (name) => typeof Reflect.get(value, name) === 'function',
  );
}

/** Takes an instance or the prototype. */
export function patchPGlite(from: object): void {
  for (const name of ['query', 'exec']) {
    patch(from, name, (db: Runner, original, args) => {
      const run = () => original.apply(db, args) as Promise<unknown>;
      return args[1] === PROBE
        ? original.call(db, args[0])
        : observed(sessionOf(db), probeOf(db), args, run);
    });
  }
  patch(from, 'transaction', transaction);
}

/** PGlite sends a transaction's own statements by private methods. */
async function transaction(db: Runner, original: Method, [callback, ...rest]: unknown[]) {
  const session = sessionOf(db);
  const begin = new Sending('BEGIN');
  ask(session, probeOf(db), begin);
  const end = (text: string): void => session.finish(new Sending(text), NO_OUTPUT);
  const within = (tx: Runner): unknown => {
    session.finish(begin, NO_OUTPUT);
    observeTransaction(session, tx);
    return (callback as (tx: Runner) => unknown)(tx);
  };
  try {
    const result = await original.call(db, within, ...rest);
    end('COMMIT');
    return result;
  } catch (error) {
    end('ROLLBACK');
    throw error;
  }
}

function observeTransaction(session: ProbedSession, tx: Runner): void {
  const { query, exec, sql, rollback } = tx;
  const through = (args: unknown[], run: () => Promise<unknown>) =>
    observed(session, exec, args, run);
  tx.query = (...args) => through(args, () => query(...args));
  tx.exec = (...args) => through(args, () => exec(...args));
  tx.rollback = () => through(['ROLLBACK'], rollback);
  tx.sql = (strings, ...values) => {
    // Such a value is a part of the text, which only PGlite can put together.
    const hasText = values.some((value) => (value as { _templateType?: unknown })?._templateType);
    const text = hasText ? 'EXECUTE' : strings.reduce((all, part, at) => `${all}$${at}${part}`);
    return through([text, values], () => sql(strings, ...values));
  };
}

async function observed(
  session: ProbedSession,
  exec: Run,
  args: unknown[],
  run: () => Promise<unknown>,
) {
  const sending = new Sending(String(args[0]), args[1]);
  ask(session, exec, sending);
  session.start(sending);
  try {
    const result = await run();
    session.finish(sending, NO_OUTPUT);
    return result;
  } catch (error) {
    session.finish(sending, undefined);
    throw error;
  }
}

/** PGlite runs statements in the order of their calls. */
function ask(session: ProbedSession, exec: Run, sending: Sending): void {
  const probe = session.probeBefore(sending);
  if (probe === undefined) return;
  exec(probe.text).then(
    (results) => probe.answer(undefined, (results as { rows: unknown[] }[])[0]?.rows[0]),
    (error: unknown) => probe.answer(error),
  );
}

function probeOf(db: Runner): Run {
  return (text) => db.exec(text, PROBE);
}
