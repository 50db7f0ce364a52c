import { randomBytes } from 'node:crypto';
import { parsePositiveDuration } from '../common/duration.js';
import { KeyloaderError } from '../common/errors.js';
import { choiceOption } from '../common/options.js';
import { ignorable, ignore } from '../common/promises.js';
import { detached } from '../common/time.js';
import { Channel } from '../tier/channel.js';
import { Waiters } from '../tier/deadline.js';
import { escapeName } from '../tier/names.js';
import { parseTierOptions, type TierSettings } from '../tier/options.js';
import type { TierChannel, TierMember } from '../tier/tier.js';
import { Bulletin } from './bulletin.js';
import { driverOf } from './client.js';
import type { Driver } from './driver.js';
import { Heartbeat, Pulse, SILENT_BEATS } from './heartbeat.js';
import { type Channels, parseMessage } from './message.js';
import { Receiver } from './receiver.js';
import { RedisStore } from './store.js';
import { Subscription } from './subscription.js';
import type { RedisTier, RedisTierOptions } from './types.js';

/** The parts that serve one cache. */
interface CacheParts {
  readonly type: string;
  readonly receiver: Receiver;
  readonly pulse: Pulse;
  readonly channel: Channel;
}

const READY_TIMEOUT = 10_000;

/**
 * A tier on Redis, through which processes share rows and invalidations.
 *
 * @example
 * ```ts
 * import { Redis } from 'ioredis';
 * import { createSchemaCache } from 'keyloader/graphql';
 * import { redisTier } from 'keyloader/redis';
 *
 * const tier = redisTier({ client: new Redis(), prefix: 'shop', version: 'build-41' });
 * const cache = createSchemaCache({
 *   defaults: { scope: 'global', tier },
 *   types: { User: { load: { id: usersById } } },
 * });
 * await tier.ready();
 * ```
 */
export function redisTier(options: RedisTierOptions): RedisTier {
  const hub = new Hub(options);
  const tier: Pick<RedisTier, 'attach' | 'ready' | 'close'> = {
    attach: (member) => hub.attach(member),
    ready: () => ignorable(hub.ready()),
    close: () => hub.close(),
  };
  return tier as RedisTier;
}

/** Connects the caches of one tier to its one subscription. */
class Hub {
  private readonly settings: TierSettings;
  private readonly driver: Driver;
  private readonly bypasses: boolean;
  private readonly interval: number;
  private readonly channels: Channels;
  private readonly bulletin: Bulletin;
  private readonly heartbeat: Heartbeat;
  private readonly subscription: Subscription;
  /** By the name under which each sends. */
  private readonly caches = new Map<string, CacheParts>();
  private readonly waiters = new Waiters();
  private lastFailure: unknown;
  private closing: Promise<void> | undefined;

  constructor(options: RedisTierOptions) {
    const own = ['client', 'whenDisconnected', 'heartbeat'];
    this.settings = parseTierOptions('redisTier', options, own);
    const { client, whenDisconnected, heartbeat = '1s' } = options;
    const mode = choiceOption('redisTier: whenDisconnected', whenDisconnected, ['bypass', 'serve']);
    this.driver = driverOf(client);
    this.bypasses = mode === 'bypass';
    this.interval = parsePositiveDuration('redisTier: heartbeat', heartbeat);
    const prefix = escapeName(this.settings.prefix);
    this.channels = {
      invalidations: `${prefix}:invalidations`,
      heartbeats: `${prefix}:heartbeats:${randomName()}`,
    };
    this.subscription = new Subscription(this.driver, Object.values(this.channels), {
      up: () => this.up(),
      down: (cause) => this.down(cause),
      message: (channel, text) => this.received(channel, text),
    });
    this.bulletin = new Bulletin(this.driver, this.settings);
    this.heartbeat = new Heartbeat({
      interval: this.interval,
      isCluster: this.driver.isCluster,
      bulletin: this.bulletin,
      isListening: () => this.subscription.isUp,
      silent: (cause, taken) => {
        this.lastFailure ??= cause;
        if (this.subscription.isUp && taken) this.subscription.replace(cause);
      },
    });
    detached(() => this.subscription.open());
  }

  attach(member: TierMember): TierChannel {
    if (this.closing !== undefined) throw closedError();
    const sender = randomName();
    const receiver = new Receiver(member, sender, this.bypasses, this.subscription.isUp);
    const store = new RedisStore({
      driver: this.driver,
      settings: this.settings,
      identity: { type: member.name, shape: member.shape, sender },
      channels: this.channels,
      bulletin: this.bulletin,
      saw: (position) => receiver.saw(position),
      replaced: (missed) => {
        if (missed.length > 0) void channel.post(missed);
        this.heartbeat.recheck(pulse);
      },
      closed: () => {
        this.heartbeat.remove(pulse);
        this.caches.delete(sender);
        receiver.lostTouch();
        this.wakeIfReady();
      },
    });
    const pulse = new Pulse(member.name, receiver, () => store.probe());
    // By the clock, since after a pause a read may come before any timer or message.
    const isBehind = (): boolean => receiver.lag > SILENT_BEATS * this.interval;
    const channel = new Channel(member, this.settings, store, this.bypasses ? isBehind : undefined);
    this.caches.set(sender, { type: member.name, receiver, pulse, channel });
    this.heartbeat.start(pulse);
    return channel;
  }

  async ready(): Promise<void> {
    detached(() => this.subscription.open());
    try {
      if (this.closing === undefined && !this.isReady) await this.waiters.wait(READY_TIMEOUT);
    } catch {
      const message =
        `redisTier: not subscribed after ${READY_TIMEOUT / 1000} s (see cause), and still trying. ` +
        'Check that the client is connected, and may run scripts, publish and subscribe.';
      throw new KeyloaderError('TIER', message, { cause: this.lastFailure });
    }
    if (this.closing !== undefined) throw closedError();
    const caches = [...this.caches.values()];
    await Promise.all(caches.map(({ channel }) => channel.breaker.recovery().catch(ignore)));
  }

  close(): Promise<void> {
    this.closing ??= this.closeOnce();
    return this.closing;
  }

  private async closeOnce(): Promise<void> {
    this.waiters.wakeAll();
    await Promise.all([...this.caches.values()].map(({ channel }) => channel.close()));
    this.heartbeat.stop();
    await this.bulletin.close();
    this.subscription.close();
  }

  private get isReady(): boolean {
    const caches = [...this.caches.values()];
    return this.subscription.isUp && caches.every(({ receiver }) => receiver.inTouch);
  }

  private wakeIfReady(): void {
    if (this.isReady) this.waiters.wakeAll();
  }

  private up(): void {
    this.lastFailure = undefined;
    for (const { pulse, channel } of this.caches.values()) {
      this.heartbeat.start(pulse);
      channel.breaker.tryNow();
    }
    this.wakeIfReady();
  }

  private down(cause: unknown): void {
    this.lastFailure = cause;
    for (const { receiver } of this.caches.values()) receiver.lostTouch(cause);
  }

  private received(channel: string, text: string): void {
    const message = parseMessage(text);
    if (channel === this.channels.heartbeats) {
      const cache = message && this.caches.get(message.sender);
      if (message === undefined || cache === undefined || !this.subscription.isUp) return;
      this.heartbeat.echoed(cache.pulse, message);
      this.wakeIfReady();
      return;
    }
    for (const { type, receiver } of this.caches.values()) {
      // A message that cannot be read may be about anything.
      if (message === undefined) receiver.dropAll();
      else if (message.type === type) receiver.invalidated(message);
    }
  }
}

function randomName(): string {
  return randomBytes(12).toString('base64url');
}

function closedError(): KeyloaderError {
  return new KeyloaderError('CLOSED', 'redisTier: the tier is closed. Make a new one.');
}
