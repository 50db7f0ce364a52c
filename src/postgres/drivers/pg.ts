import { isThenable } from '../../common/promises.js';
import { batchCalls } from '../../load/nested-reads.js';
import { NO_OUTPUT, type Output } from '../observe/output.js';
import type { ProbedSession } from '../observe/probe.js';
import { Sending } from '../observe/sending.js';
import { type Method, patch } from './patch.js';
import { endpointOf, sessionOf } from './sessions.js';

interface Client {
  readonly host?: string;
  readonly port?: number;
  readonly database?: string;
  readonly _queryQueue?: unknown[];
}

/** A query's settings, or an object that runs itself, as a cursor or a stream does. */
interface Config {
  readonly text?: unknown;
  readonly values?: unknown;
  readonly cursor?: Config;
  readonly submit?: unknown;
  readonly callback?: unknown;
  handleReadyForQuery?: Method;
  handleError?: Method;
}

interface PgResult {
  readonly fields?: readonly { name: string; tableID: number; columnID: number }[];
  readonly rows?: unknown[];
}

type Callback = (error: unknown, ...results: unknown[]) => unknown;
type End = (failed: boolean, result?: unknown) => void;

/** `client` and `pool` are prototypes, or instances. */
export function patchPg(client: object, pool: object): void {
  patch(client, 'query', query);
  // A callback runs in the AsyncLocalStorage state of whoever frees the connection.
  for (const owner of [client, pool]) patch(owner, 'connect', withBoundCallback);
}

function withBoundCallback(self: object, original: Method, args: unknown[]): unknown {
  if (typeof args[0] === 'function') args[0] = batchCalls.bind(args[0] as Callback);
  return original.apply(self, args);
}

function query(client: Client, original: Method, args: unknown[]): unknown {
  const config = (typeof args[0] === 'string' ? { text: args[0] } : args[0]) as Config | null;
  if (typeof config !== 'object' || config === null) return original.apply(client, args);
  const { text, values } = config.cursor ?? config;
  // A statement that is run by its name alone is as opaque as EXECUTE.
  const sql = typeof text === 'string' ? text : 'EXECUTE';
  const sending = new Sending(sql, Array.isArray(args[1]) ? args[1] : values);
  const session = sessionOf(client, () => endpointOf(client.host, client.port, client.database));
  const probe = session.probeBefore(sending);
  if (probe !== undefined) {
    const answer = (error: unknown, result?: PgResult) => probe.answer(error, result?.rows?.[0]);
    send(client, session, original, [probe.text, answer]);
  }
  session.start(sending);
  const end: End = (failed, result) =>
    session.finish(sending, failed ? undefined : sending.load ? outputOf(result) : NO_OUTPUT);
  const isHeard = hearEnd(config, args, end);
  let result: unknown;
  try {
    result = send(client, session, original, args);
  } catch (error) {
    end(true);
    throw error;
  }
  if (isHeard || !isThenable(result)) return result;
  return result.then(
    (value) => {
      end(false, value);
      return value;
    },
    (error: unknown) => {
      end(true);
      throw error;
    },
  );
}

/** Has `end` called before the caller's own code. Gives false if the statement will give a promise. */
function hearEnd(config: Config, args: unknown[], end: End): boolean {
  if (typeof config.submit === 'function') {
    for (const name of ['handleReadyForQuery', 'handleError'] as const) {
      const handle = config[name] && batchCalls.bind(config[name].bind(config));
      config[name] = (...given) => {
        end(name === 'handleError');
        return handle?.(...given);
      };
    }
    return true;
  }
  const at = args.findLastIndex((arg) => typeof arg === 'function');
  const callback = at < 0 ? config.callback : args[at];
  if (typeof callback !== 'function') return false;
  const bound = batchCalls.bind(callback as Callback);
  const heard: Callback = (error, ...results) => {
    end(Boolean(error), results[0]);
    return bound(error, ...results);
  };
  // An argument wins over the callback of the settings.
  args[at < 0 ? 2 : at] = heard;
  return true;
}

/** pg warns of a queue of several statements, and a probe must not make the application's one. */
function send(client: Client, session: ProbedSession, original: Method, args: unknown[]): unknown {
  const earlier = session.isProbing ? client._queryQueue?.splice(0) : undefined;
  try {
    return original.apply(client, args);
  } finally {
    if (earlier !== undefined) client._queryQueue?.unshift(...earlier);
  }
}

/** Several statements in one text give an array. */
function outputOf(result: unknown): Output {
  const { fields, rows = [] } = (result ?? {}) as PgResult;
  if (fields === undefined) return NO_OUTPUT;
  const columns = fields.map(({ name, tableID, columnID }) => ({
    name,
    table: tableID,
    number: columnID,
  }));
  return { columns, rows };
}
