import { ignore } from '../common/promises.js';
import { detached } from '../common/time.js';
import { copyData, copyOptions } from './copies.js';
import {
  connectionClosed,
  type Driver,
  type Emitter,
  runScript,
  type Subscriber,
  type SubscriberEvents,
} from './driver.js';

export interface Ioredis extends Emitter {
  readonly status: string;
  readonly isCluster?: boolean;
  readonly options?: { readonly sentinels?: unknown } & Readonly<Record<string, unknown>>;
  /** Has the Sentinels that it has learnt of, and is not in the documented interface. */
  readonly connector?: { readonly sentinelIterator?: { readonly sentinels?: unknown } };
  readonly stream?: { readonly remoteAddress?: string; readonly remotePort?: number };
  /** A cluster's, which is not in its documented interface. */
  readonly subscriber?: { getInstance?(): Emitter | null };
  eval(script: string, keyCount: number, rest: string[]): Promise<unknown>;
  evalsha(sha: string, keyCount: number, rest: string[]): Promise<unknown>;
  createBuiltinCommand(name: string): { string: Ioredis['eval'] };
  /** A cluster's. */
  nodes(): Ioredis[];
  duplicate(...overrides: object[]): Ioredis;
  connect(): Promise<unknown>;
  subscribe(...channels: string[]): Promise<unknown>;
  disconnect(): void;
}

const NO_WAY =
  'The client is still connected to an old primary, and the tier has lost the new one. ' +
  'With failoverDetector: true, the client follows a failover itself.';

export function ioredisDriver(client: Ioredis): Driver {
  const detour = client.options?.sentinels ? new Detour(client) : undefined;
  const direct =
    client.isCluster && client.options?.enableAutoPipelining ? unpipelined(client) : client;
  return {
    isCluster: client.isCluster === true,
    // A cluster that its owner has closed stays at 'close'.
    isShut: () => client.status === 'end' || client.status === 'close',
    async run(keys, args) {
      const via = detour?.connection() ?? direct;
      const rest = [...keys, ...args];
      return runScript(
        (sha) => via.evalsha(sha, keys.length, rest),
        (script) => via.eval(script, keys.length, rest),
      );
    },
    listen(channels, events) {
      const own = duplicate(client);
      const subscriber = listenOn(own, channels, events);
      detour?.follow(own, events.failed);
      const close = (): void => {
        detour?.stopFollowing();
        subscriber.close();
      };
      return { ...subscriber, close };
    },
  };
}

/** While a slot moves, a cluster tries a whole auto-pipeline again, and holds the node's next ones back. */
function unpipelined(client: Ioredis): Pick<Ioredis, 'eval' | 'evalsha'> {
  const command = (name: string) => client.createBuiltinCommand(name).string.bind(client);
  return { eval: command('eval'), evalsha: command('evalsha') };
}

/**
 * After a planned failover, the old primary takes commands for some seconds and then discards them,
 * and a client without `failoverDetector` stays with it. The subscriber does follow the Sentinels,
 * so while the two differ, the tier's calls go by a connection of its own.
 */
class Detour {
  private guide: { subscriber: Ioredis; failed: SubscriberEvents['failed'] } | undefined;
  private own: Ioredis | undefined;
  /** The client's socket, if a subscriber last found the primary elsewhere. It outlasts that one. */
  private leftBehind: Ioredis['stream'];

  constructor(private readonly client: Ioredis) {}

  follow(subscriber: Ioredis, failed: SubscriberEvents['failed']): void {
    this.guide = { subscriber, failed };
  }

  stopFollowing(): void {
    const { own } = this;
    this.guide = undefined;
    this.own = undefined;
    if (own !== undefined) disconnect(own);
  }

  /** Undefined while the client is at the primary. Throws if it is not, and there is no way there. */
  connection(): Ioredis | undefined {
    const { client, guide } = this;
    const [primary, used] = [guide && addressOf(guide.subscriber), addressOf(client)];
    if (guide === undefined || primary === undefined) {
      // The old primary still has the rows that were invalidated since.
      if (used !== undefined && client.stream === this.leftBehind) throw new Error(NO_WAY);
      return undefined;
    }
    // A client that is on its way to the primary leaves things as they are.
    if (used === undefined) return this.own;
    this.leftBehind = primary === used ? undefined : client.stream;
    if (primary === used) return undefined;
    this.own ??= detached(() => this.open(guide.failed));
    return this.own;
  }

  private open(failed: SubscriberEvents['failed']): Ioredis {
    const own = duplicate(this.client);
    failOnLoss(own, failed);
    own.connect().catch(ignore);
    return own;
  }
}

function addressOf({ status, stream }: Ioredis): string | undefined {
  if (status !== 'ready' || stream?.remotePort === undefined) return undefined;
  return `${stream.remoteAddress} ${stream.remotePort}`;
}

/** It starts from the servers that the client knows now, since those that it was given may be gone. */
function duplicate(client: Ioredis): Ioredis {
  const copies = copyOptions(client.options, ['natMap', 'redisOptions', 'tls', 'sentinelTLS']);
  const options = { ...copies, lazyConnect: true, enableOfflineQueue: true };
  if (client.isCluster) {
    const nodes = client.nodes().map((node) => {
      const { host, port, username, password, tls } = node.options ?? {};
      return { host, port, username, password, tls: copyData(tls) };
    });
    return client.duplicate(nodes, { ...options, clusterRetryStrategy: null });
  }
  const sentinels = copyData(
    client.connector?.sentinelIterator?.sentinels ?? client.options?.sentinels,
  );
  const once = { retryStrategy: null, disconnectTimeout: 0 };
  return client.duplicate({ ...options, ...once, sentinels, failoverDetector: true });
}

function listenOn(own: Ioredis, channels: string[], events: SubscriberEvents): Subscriber {
  own.on('message', events.message);
  failOnLoss(own, events.failed);
  const subscribe = async (): Promise<void> => {
    await own.connect();
    // A cluster replaces a lost subscriber by itself, and emits nothing.
    own.subscriber?.getInstance?.()?.on('end', () => events.failed(connectionClosed()));
    await own.subscribe(...channels);
  };
  return { subscribed: subscribe(), close: () => disconnect(own) };
}

function failOnLoss(own: Ioredis, failed: SubscriberEvents['failed']): void {
  own.on('error', failed);
  own.on('close', () => failed(connectionClosed()));
}

function disconnect(own: Ioredis): void {
  own.disconnect();
  // One that was still discovering its nodes, or its Sentinels, connects all the same.
  for (const event of ['ready', 'failoverSubscribed']) own.on(event, () => own.disconnect());
}
