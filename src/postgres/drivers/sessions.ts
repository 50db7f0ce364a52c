import { ensure } from '../../common/objects.js';
import { ProbedSession } from '../observe/probe.js';

let sessions = new WeakMap<object, ProbedSession>();

export function sessionOf(connection: object, endpoint = (): string => 'embedded'): ProbedSession {
  return ensure(sessions, connection, () => new ProbedSession(endpoint()));
}

/** Connections go on changing while nothing watches them. */
export function forgetSessions(): void {
  sessions = new WeakMap();
}

/** Names a way to a database alike for every driver. A socket's folder is its host. */
export function endpointOf(host: unknown, port: unknown, database: unknown): string {
  return JSON.stringify([host, Number(port), database]);
}
