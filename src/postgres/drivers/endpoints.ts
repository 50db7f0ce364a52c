import { ensure } from '../../common/objects.js';

/** A way to a database, alike for every driver. */
export interface Endpoint {
  /** For a socket its folder, or null if the driver has not told that. */
  readonly host: string | null;
  readonly port: number;
  readonly database: string | undefined;
  readonly isLocal: boolean;
}

const LOOPBACK = ['localhost', '127.0.0.1', '::1'];

/** By port, the folders of the sockets that have been seen. */
const folders = new Map<number, Set<string>>();

export function endpointOf(host: string | null, port: unknown, database?: string): Endpoint {
  const isSocket = host === null || host.startsWith('/');
  const name = host?.replace(/\/+$/, '') ?? null;
  if (isSocket && name !== null) ensure(folders, Number(port), () => new Set()).add(name);
  return { host: name, port: Number(port), database, isLocal: isSocket || LOOPBACK.includes(host) };
}

/** A port of this machine is one server's by any name, unless two sockets show that it is not. */
export function leadAlike(one: Endpoint, other: Endpoint | undefined): boolean {
  if (one.port !== other?.port || one.database !== other.database) return false;
  if (one.host !== null && one.host === other.host) return true;
  return one.isLocal && other.isLocal && (folders.get(one.port)?.size ?? 0) < 2;
}

export function forgetSockets(): void {
  folders.clear();
}
