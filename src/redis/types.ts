import type { Duration } from '../common/duration.js';
import type { TierOptions } from '../tier/options.js';
import type { Tier } from '../tier/tier.js';

type Method = (...args: never) => unknown;

/** A client, a cluster or a sentinel, of ioredis or node-redis. This type needs neither package. */
export type RedisClient =
  | ({ duplicate: Method } & ({ evalsha: Method } | { evalSha: Method }))
  | { getSentinelNode: Method; evalSha: Method };

/** Which Redis a tier uses, and what happens while that is out of reach. */
export interface RedisTierOptions extends TierOptions {
  /**
   * Stays yours to connect and to close. The tier subscribes on a duplicate of it. Give it a keep-alive or
   * a socket timeout: until it notices that its connection is dead, Redis counts as frozen.
   */
  client: RedisClient;
  /**
   * What caches do while they cannot hear of invalidations: `'bypass'` memory, or `'serve'`
   * from it within the `ttl`, though another process may have written. Default: `'bypass'`.
   */
  whenDisconnected?: 'serve' | 'bypass';
  /** How often the tier tests the subscription. Three silent beats end it. Default: `'1s'`. */
  heartbeat?: Duration;
}

/** A tier on Redis, for the `tier` option of any number of caches. */
export interface RedisTier extends Tier {
  /**
   * Resolves once the tier is subscribed and its caches are up to date. After ten seconds it
   * rejects with `TIER`, and the tier goes on trying.
   */
  ready(): Promise<void>;
  /** Ends the subscription, and leaves `client` open. */
  close(): Promise<void>;
}
