import { createHash } from 'node:crypto';
import { toError } from '../common/errors.js';
import { badOption } from '../common/options.js';
import { ignore } from '../common/promises.js';
import { SCRIPT } from './script.js';
import type { RedisClient } from './types.js';

/** A connection of the tier's own, which is given up at its first failure. */
export interface Listener {
  readonly subscribed: Promise<unknown>;
  close(): void;
}

export interface ListenerEvents {
  message(channel: string, text: string): void;
  failed(error: unknown): void;
}

/** The little that the tier needs of a client, with the differences between clients taken out. */
export interface Driver {
  /** Whether its owner has closed the client, or has yet to connect it. */
  isShut(): boolean;
  run(key: string, args: string[]): Promise<unknown>;
  listen(channels: string[], events: ListenerEvents): Listener;
}

interface Emitter {
  on(event: string, listener: (...args: never[]) => void): unknown;
}

interface Ioredis extends Emitter {
  readonly status: string;
  readonly isCluster?: boolean;
  eval(script: string, keyCount: number, rest: string[]): Promise<unknown>;
  evalsha(sha: string, keyCount: number, rest: string[]): Promise<unknown>;
  duplicate(...overrides: object[]): Ioredis;
  connect(): Promise<unknown>;
  subscribe(...channels: string[]): Promise<unknown>;
  disconnect(): void;
}

interface NodeRedis extends Emitter {
  readonly isOpen: boolean;
  eval(script: string, input: { keys: string[]; arguments: string[] }): Promise<unknown>;
  evalSha(sha: string, input: { keys: string[]; arguments: string[] }): Promise<unknown>;
  duplicate(overrides: object): NodeRedis;
  connect(): Promise<unknown>;
  subscribe(channels: string[], listener: (text: string, channel: string) => void): Promise<void>;
  destroy(): unknown;
}

const SHA = createHash('sha1').update(SCRIPT).digest('hex');

export function driverOf(client: RedisClient): Driver {
  const has = (method: string): boolean => typeof Object(client)[method] === 'function';
  if (has('duplicate') && has('evalsha')) return ioredisDriver(client as unknown as Ioredis);
  if (has('duplicate') && has('evalSha')) return nodeRedisDriver(client as unknown as NodeRedis);
  throw badOption('redisTier: client', 'a client or a cluster of ioredis or node-redis', client);
}

function ioredisDriver(client: Ioredis): Driver {
  return {
    // A cluster that its owner has closed stays at 'close'.
    isShut: () => client.status === 'end' || client.status === 'close',
    run: (key, args) =>
      cached(
        () => client.evalsha(SHA, 1, [key, ...args]),
        () => client.eval(SCRIPT, 1, [key, ...args]),
      ),
    listen(channels, events) {
      const options = { lazyConnect: true, enableOfflineQueue: true };
      const own = client.isCluster
        ? client.duplicate([], { ...options, clusterRetryStrategy: null })
        : client.duplicate({ ...options, retryStrategy: null, disconnectTimeout: 0 });
      own.on('message', events.message);
      own.on('error', events.failed);
      own.on('close', () => events.failed(new Error('The connection closed.')));
      const subscribed = own.connect().then(() => own.subscribe(...channels));
      const close = (): void => {
        own.disconnect();
        // A cluster that was still discovering its nodes connects all the same.
        own.on('ready', () => own.disconnect());
      };
      return { subscribed, close };
    },
  };
}

function nodeRedisDriver(client: NodeRedis): Driver {
  return {
    isShut: () => !client.isOpen,
    // Not through sendCommand, which ignores keyPrefix and takes other arguments on a cluster.
    run: (key, args) =>
      cached(
        () => client.evalSha(SHA, { keys: [key], arguments: args }),
        () => client.eval(SCRIPT, { keys: [key], arguments: args }),
      ),
    listen(channels, events) {
      // A cluster then connects only to the node that it listens to.
      const own = client.duplicate({ minimizeConnections: true, clientSideCache: undefined });
      let closed = false;
      let dialling = true;
      // Destroyed while it dials, version 5 goes on to connect, and can then never be closed.
      const destroyIfClosed = (): void => {
        if (closed && !dialling) (async () => own.destroy())().catch(ignore);
      };
      const dialled = (): void => {
        dialling = false;
        queueMicrotask(destroyIfClosed);
      };
      for (const event of ['connect', 'node-connect']) own.on(event, dialled);
      for (const event of ['error', 'node-error']) {
        own.on(event, dialled);
        own.on(event, events.failed);
      }
      const subscribe = async (): Promise<void> => {
        await own.connect();
        if (closed) return;
        // A cluster dials once more, for the node that it listens to.
        dialling = 'masters' in own;
        await own.subscribe(channels, (text, channel) => events.message(channel, text));
      };
      const subscribed = subscribe().finally(dialled);
      const close = (): void => {
        closed = true;
        queueMicrotask(destroyIfClosed);
      };
      return { subscribed, close };
    },
  };
}

/** Redis forgets scripts when it restarts, and each node of a cluster learns them on its own. */
async function cached(
  bySha: () => Promise<unknown>,
  inFull: () => Promise<unknown>,
): Promise<unknown> {
  try {
    return await bySha();
  } catch (error) {
    if (toError(error).message.startsWith('NOSCRIPT')) return inFull();
    throw error;
  }
}
