import { subscribe, unsubscribe } from 'node:diagnostics_channel';
import { Writable } from 'node:stream';
import { noteWrite } from '../../memory/upstream.js';
import { NO_OUTPUT, type Output } from '../observe/output.js';
import { Sending } from '../observe/sending.js';
import { Session } from '../observe/session.js';
import { endpointOf } from './endpoints.js';

/** What postgres.js publishes of a query, a connection or a pool's event. It fills that in as it goes. */
interface Trace {
  readonly query?: string | null;
  readonly parameters?: unknown;
  readonly event?: string;
  readonly connection?: number | null;
  readonly host?: string | null;
  readonly port?: number | null;
  readonly path?: string | null;
  readonly database?: string;
  readonly user?: string | null;
  readonly error?: unknown;
  readonly result?: unknown;
}

const sendings = new WeakMap<Trace, Sending>();
/** By connection and address, since each copy of the driver counts its connections from 0. */
const sessions = new Map<string, Session>();
/** The last handshake. A pool announces its connection before any other can end. */
let handshake: Trace | undefined;

const LISTENERS = {
  'tracing:postgres:query:start'(trace: Trace) {
    sendings.set(trace, new Sending(trace.query ?? '', trace.parameters));
  },
  'tracing:postgres:query:asyncStart'(trace: Trace) {
    const sending = sendings.get(trace);
    if (sending === undefined) return;
    sending.read(trace.query ?? '');
    const output = sending.load ? outputIn(trace.result) : NO_OUTPUT;
    sending.end(sessionOf(trace), trace.error ? undefined : output);
    // The trace of a COPY FROM STDIN ends as soon as its stream opens.
    if (trace.result instanceof Writable) trace.result.once('finish', noteWrite);
  },
  'tracing:postgres:connect:asyncStart'(trace: Trace) {
    handshake = trace;
  },
  'postgres:pool'(trace: Trace) {
    if (trace.event === 'close') sessions.delete(nameOf(trace));
    if (trace.event !== 'open') return;
    if (handshake !== undefined) sessions.set(nameOf(trace), newSession(handshake));
    handshake = undefined;
  },
};

/** It has no way to send a statement on a given connection, so none can be asked about itself. */
export function followPostgresJs(isOn: boolean): void {
  for (const [name, listener] of Object.entries(LISTENERS))
    (isOn ? subscribe : unsubscribe)(name, listener as (message: unknown) => void);
  sessions.clear();
  handshake = undefined;
}

function sessionOf(trace: Trace): Session {
  const name = nameOf(trace);
  const known = sessions.get(name);
  if (known !== undefined) return known;
  const session = newSession(trace);
  // One that was never sent has no connection, and no event would close one that is lost.
  if (trace.connection !== null && !trace.error) sessions.set(name, session);
  return session;
}

/** Only a handshake tells of a socket's path, and of a standby. */
function newSession({ host, port, path, database, user, result }: Trace): Session {
  const [, folder = path, number = port] = /^(.*)\/\.s\.PGSQL\.(\d+)$/.exec(path ?? '') ?? [];
  const session = new Session(endpointOf(folder ?? host ?? null, number, database), user ?? '');
  session.isStandby = (result as { standby?: unknown } | undefined)?.standby === true;
  return session;
}

function nameOf({ connection, host, port, database }: Trace): string {
  return `${connection} ${host} ${port} ${database}`;
}

function outputIn(result: unknown): Output {
  const { columns } = (result ?? {}) as Partial<Output>;
  return columns && Array.isArray(result) ? { columns, rows: result } : NO_OUTPUT;
}
