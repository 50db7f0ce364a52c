import { subscribe, unsubscribe } from 'node:diagnostics_channel';
import { ensure } from '../../common/objects.js';
import { NO_OUTPUT, type Output } from '../observe/output.js';
import { Sending } from '../observe/sending.js';
import { Session } from '../observe/session.js';
import { endpointOf } from './sessions.js';

/** What postgres.js publishes of a query, a connection or a pool's event. It fills that in as it goes. */
interface Trace {
  readonly query?: string | null;
  readonly parameters?: unknown;
  readonly event?: string;
  readonly connection?: number | null;
  readonly host?: string | null;
  readonly port?: number | null;
  readonly database?: string;
  readonly user?: string | null;
  readonly error?: unknown;
  readonly result?: unknown;
}

const sendings = new WeakMap<Trace, Sending>();
/** By connection and endpoint, since each copy of the driver counts its connections from 0. */
const sessions = new Map<string, Session>();
const standbys = new Set<string>();

const LISTENERS = {
  'tracing:postgres:query:start'(trace: Trace) {
    sendings.set(trace, new Sending(trace.query ?? '', trace.parameters));
  },
  'tracing:postgres:query:asyncStart'(trace: Trace) {
    const sending = sendings.get(trace);
    if (sending === undefined) return;
    sending.read(trace.query ?? '');
    const output = sending.load ? outputOf(trace.result) : NO_OUTPUT;
    sending.end(sessionOf(trace), trace.error ? undefined : output);
  },
  'tracing:postgres:connect:asyncStart'(trace: Trace) {
    if ((trace.result as { standby?: boolean } | undefined)?.standby)
      standbys.add(endpointIn(trace));
    else if (trace.result !== undefined) standbys.delete(endpointIn(trace));
  },
  'postgres:pool'(trace: Trace) {
    if (trace.event === 'close') sessions.delete(nameOf(trace));
  },
};

/** It has no way to send a statement on a given connection, so none can be asked about itself. */
export function followPostgresJs(isOn: boolean): void {
  for (const [name, listener] of Object.entries(LISTENERS))
    (isOn ? subscribe : unsubscribe)(name, listener as (message: unknown) => void);
  sessions.clear();
}

function sessionOf(trace: Trace): Session {
  const endpoint = endpointIn(trace);
  const create = () => new Session(endpoint, trace.user ?? '');
  // One that was never sent has no connection, which no event would close.
  const session = trace.connection === null ? create() : ensure(sessions, nameOf(trace), create);
  session.isStandby = standbys.has(endpoint);
  return session;
}

function endpointIn({ host, port, database }: Trace): string {
  return endpointOf(host, port, database);
}

function nameOf(trace: Trace): string {
  return `${trace.connection} ${endpointIn(trace)}`;
}

function outputOf(result: unknown): Output {
  const { columns } = (result ?? {}) as Partial<Output>;
  return columns && Array.isArray(result) ? { columns, rows: result } : NO_OUTPUT;
}
