import { isThenable } from '../../common/promises.js';
import { batchCalls } from '../../load/nested-reads.js';
import { NO_OUTPUT, type Output } from '../observe/output.js';
import type { Probe, ProbedSession } from '../observe/probe.js';
import { Sending } from '../observe/sending.js';
import { type Method, patch } from './patch.js';
import { type Described, outputOf } from './pg-output.js';
import { type DriverClient, sessionOf } from './sessions.js';

interface Client extends DriverClient {
  readonly readyForQuery?: boolean;
  readonly pipeline?: boolean;
  readonly connection?: { readonly parsedStatements?: Record<string, unknown> };
  readonly _queryQueue?: unknown[];
}

/** A query's settings, or an object that runs itself, as a cursor or a stream does. */
interface Config {
  readonly text?: unknown;
  readonly name?: string;
  readonly values?: unknown;
  readonly cursor?: Config;
  readonly submit?: unknown;
  readonly callback?: unknown;
  handleReadyForQuery?: Method;
  handleError?: Method;
}

type Callback = (error: unknown, ...results: unknown[]) => unknown;

const NO_CONFIG: Config = {};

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
  const given = args[0];
  const config = typeof given === 'string' ? NO_CONFIG : (given as Config | null);
  if (typeof config !== 'object' || config === null) return original.apply(client, args);
  const sending = new Sending(
    typeof given === 'string' ? given : textOf(client, config),
    Array.isArray(args[1]) ? args[1] : (config.cursor ?? config).values,
  );
  const session = sessionOf(client);
  const probe = session.probeBefore(sending);
  if (probe !== undefined) ask(client, session, original, probe);
  session.start(sending);

  const runsItself = typeof config.submit === 'function';
  if (runsItself) hearHandlers(config, session, sending);
  const isHeard = runsItself || hearCallback(args, config, session, sending);
  let result: unknown;
  try {
    result = send(client, session, original, args);
  } catch (error) {
    session.finish(sending, undefined);
    throw error;
  }
  return isHeard || !isThenable(result) ? result : hearPromise(result, session, sending);
}

function textOf({ connection }: Client, config: Config): string {
  // A statement that has been prepared may be run by its name alone.
  const text = (config.cursor ?? config).text ?? connection?.parsedStatements?.[config.name ?? ''];
  return typeof text === 'string' ? text : 'EXECUTE';
}

function ask(client: Client, session: ProbedSession, original: Method, probe: Probe): void {
  const answer = (error: unknown, result?: Described) => probe.answer(error, result?.rows?.[0]);
  send(client, session, original, [probe.text, answer]);
}

// Each of these three ends the sending before the caller's own code goes on.

function hearHandlers(config: Config, session: ProbedSession, sending: Sending): void {
  for (const name of ['handleReadyForQuery', 'handleError'] as const) {
    const handle = config[name] && batchCalls.bind(config[name].bind(config));
    config[name] = (...given) => {
      session.finish(sending, name === 'handleError' ? undefined : NO_OUTPUT);
      return handle?.(...given);
    };
  }
}

/** Gives false if there is none. An argument wins over the callback of the settings. */
function hearCallback(
  args: unknown[],
  config: Config,
  session: ProbedSession,
  sending: Sending,
): boolean {
  const at = !args[2] && typeof args[1] === 'function' ? 1 : 2;
  const callback = args[at] || config.callback;
  if (typeof callback !== 'function') return false;
  const bound = batchCalls.bind(callback as Callback);
  const heard = (...given: Parameters<Callback>) => {
    session.finish(sending, given[0] ? undefined : outputFor(sending, given[1]));
    return bound(...given);
  };
  if (args[at]) args[at] = heard;
  else args[0] = withCallback(config, heard);
  return true;
}

/** A copy, since the application's settings may be frozen, or be used again. */
function withCallback(config: Config, value: Callback): Config {
  return Object.create(Object.getPrototypeOf(config), {
    ...Object.getOwnPropertyDescriptors(config),
    callback: { value, writable: true, enumerable: true, configurable: true },
  });
}

function hearPromise(promise: PromiseLike<unknown>, session: ProbedSession, sending: Sending) {
  return promise.then(
    (result) => {
      session.finish(sending, outputFor(sending, result));
      return result;
    },
    (error: unknown) => {
      session.finish(sending, undefined);
      throw error;
    },
  );
}

/**
 * pg warns of a queue of several statements, and a probe must not make the application's one. The
 * queue is hidden only while pg sends nothing, or the new statement would overtake it.
 */
function send(client: Client, session: ProbedSession, original: Method, args: unknown[]): unknown {
  if (!session.isProbing || client.readyForQuery || client.pipeline)
    return original.apply(client, args);
  const earlier = client._queryQueue?.splice(0) ?? [];
  try {
    return original.apply(client, args);
  } finally {
    client._queryQueue?.unshift(...earlier);
  }
}

/** Only a load needs it. */
function outputFor({ load }: Sending, result: unknown): Output {
  return load === undefined ? NO_OUTPUT : outputOf(result);
}
