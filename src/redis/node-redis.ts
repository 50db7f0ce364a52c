import { ignore } from '../common/promises.js';
import { copyData, copyOptions } from './copies.js';
import {
  connectionClosed,
  type Driver,
  type Emitter,
  runScript,
  type Subscriber,
  type SubscriberEvents,
} from './driver.js';

export interface NodeRedis extends Emitter {
  readonly isOpen: boolean;
  readonly isReady?: boolean;
  readonly options?: { readonly socket?: object };
  /** A cluster's options, which are not in its documented interface. */
  readonly _options?: object;
  /** A cluster's. */
  readonly masters?: readonly { readonly client?: NodeRedis }[];
  /** A sentinel's. */
  readonly getSentinelNode?: unknown;
  /** A sentinel's: lends the plain client that it has for the primary. */
  _execute<T>(isReadonly: false, use: (primary: NodeRedis) => Promise<T>): Promise<T>;
  eval(script: string, input: { keys: string[]; arguments: string[] }): Promise<unknown>;
  evalSha(sha: string, input: { keys: string[]; arguments: string[] }): Promise<unknown>;
  duplicate(overrides: object): NodeRedis;
  connect(): Promise<unknown>;
  subscribe(channels: string[], listener: (text: string, channel: string) => void): Promise<void>;
  destroy(): unknown;
}

const ADDRESS_OPTIONS = ['socket', 'rootNodes', 'defaults', 'nodeAddressMap'];

export function nodeRedisDriver(client: NodeRedis): Driver {
  const listen = client.getSentinelNode === undefined ? listenBeside : listenAtPrimary;
  return {
    isCluster: client.masters !== undefined,
    isShut: () => !client.isOpen,
    // Not through sendCommand, which ignores keyPrefix and takes other arguments on a cluster.
    run: (keys, args) =>
      runScript(
        (sha) => client.evalSha(sha, { keys, arguments: args }),
        (script) => client.eval(script, { keys, arguments: args }),
      ),
    listen: (channels, events) => listen(client, channels, events),
  };
}

/**
 * A sentinel's own subscriptions move to a new primary without a word of what they missed, and
 * version 5 has no `duplicate`. So this listens beside its client of the primary, until that changes.
 */
function listenAtPrimary(
  sentinel: NodeRedis,
  channels: string[],
  events: SubscriberEvents,
): Subscriber {
  let subscriber: Subscriber | undefined;
  let closed = false;
  const changed = ({ type }: { type: string }): void => {
    if (type === 'MASTER_CHANGE' && subscriber)
      events.failed(new Error('The primary has changed.'));
  };
  sentinel.on('topology-change', changed);
  const listen = async (primary: NodeRedis): Promise<void> => {
    if (closed) return;
    subscriber = listenBeside(primary, channels, events);
    subscriber.subscribed.catch(ignore);
  };
  const close = (): void => {
    closed = true;
    sentinel.off('topology-change', changed);
    subscriber?.close();
  };
  return { subscribed: sentinel._execute(false, listen).then(() => subscriber?.subscribed), close };
}

function listenBeside(client: NodeRedis, channels: string[], events: SubscriberEvents): Subscriber {
  const own = client.duplicate({
    ...copyOptions(client.options ?? client._options, ADDRESS_OPTIONS),
    ...knownNodes(client),
    // A cluster then connects only to the node that it listens to.
    minimizeConnections: true,
    // These hold state, which a duplicate would share with the application's client.
    clientSideCache: undefined,
    himportRegistry: undefined,
  });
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
    // With no error, a cluster moves its subscriptions off a node that has left it.
    own.on('node-disconnect', () => events.failed(connectionClosed()));
  };
  const subscribed = subscribe().finally(dialled);
  const close = (): void => {
    closed = true;
    queueMicrotask(destroyIfClosed);
  };
  return { subscribed, close };
}

/** The nodes that a cluster is connected to now, since those that it was given may be gone. */
function knownNodes({ masters = [] }: NodeRedis): { rootNodes?: object[] } {
  const rootNodes = masters.flatMap(({ client }) =>
    client?.isReady ? { socket: copyData(client.options?.socket) } : [],
  );
  return rootNodes.length > 0 ? { rootNodes } : {};
}
