import { attempt } from '../../common/errors.js';
import { NO_OUTPUT } from '../observe/output.js';
import type { ProbedSession } from '../observe/probe.js';
import { Sending } from '../observe/sending.js';
import { type Method, patch } from './patch.js';
import { describedOutput, keepDescription } from './pglite-output.js';
import { type DriverClient, sessionOf } from './sessions.js';

type Run = (text: string, values?: unknown, options?: unknown) => Promise<unknown>;

/** What PGlite and its transactions have in common. */
interface Runner extends DriverClient {
  /** Of a transaction, whether it has ended. */
  readonly closed?: boolean;
  query: Run;
  exec: Run;
  sql(strings: readonly string[], ...values: unknown[]): Promise<unknown>;
  rollback(): Promise<unknown>;
}

/** What `raw` and `identifier` give, which is text, or a nested `sql`. */
interface Fragment {
  readonly _templateType?: 'part' | 'container';
  readonly str: string;
  readonly strings: readonly string[];
  readonly values: readonly unknown[];
}

/** The options of a probe, which is not observed. They are handed on, since a subclass is patched too. */
const PROBE = {};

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
      return args[1] === PROBE ? run() : observed(sessionOf(db), probeOf(db), args, run);
    });
  }
  patch(from, 'transaction', transaction);
  patch(from, 'execProtocolStream', keepDescription);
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
  // One that has ended sends nothing, and its refusal is not the failure of the next.
  const through = (args: unknown[], run: () => Promise<unknown>) =>
    tx.closed ? run() : observed(session, exec, args, run);
  tx.query = (...args) => through(args, () => query(...args));
  tx.exec = (...args) => through(args, () => exec(...args));
  tx.rollback = () => through(['ROLLBACK'], rollback);
  tx.sql = (strings, ...values) => {
    const parameters: unknown[] = [];
    const text = attempt(() => textOf(strings, values, parameters)) ?? 'EXECUTE';
    return through([text, parameters], () => sql(strings, ...values));
  };
}

/** The statement that PGlite makes of a template. Adds to `parameters` the values that are no text. */
function textOf(
  strings: readonly string[],
  values: readonly unknown[],
  parameters: unknown[],
): string {
  return values.reduce((text: string, value, at): string => {
    const given = value as Fragment | undefined;
    if (given?._templateType === 'part') return text + given.str + strings[at + 1];
    if (given?._templateType === 'container')
      return text + textOf(given.strings, given.values, parameters) + strings[at + 1];
    return `${text}$${parameters.push(value)}${strings[at + 1]}`;
  }, strings[0] as string);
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
    session.finish(sending, describedOutput(sending.load, result));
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
