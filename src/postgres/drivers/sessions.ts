import { ProbedSession } from '../observe/probe.js';
import { endpointOf } from './endpoints.js';

/** A client of pg, or a PGlite, which has none of these. */
export interface DriverClient {
  readonly host?: string;
  readonly port?: number;
  readonly database?: string;
  readonly processID?: unknown;
}

let sessions = new WeakMap<DriverClient, ProbedSession>();

export function sessionOf(connection: DriverClient): ProbedSession {
  let session = sessions.get(connection);
  if (session === undefined) {
    const { host = '', port, database } = connection;
    session = new ProbedSession(endpointOf(String(host), port, database), connection);
    sessions.set(connection, session);
  }
  return session;
}

/** Connections go on changing while nothing watches them. */
export function forgetSessions(): void {
  sessions = new WeakMap();
}
