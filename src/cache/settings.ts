import { parseClock } from '../common/clock.js';
import { parseDuration, parseFiniteDuration, parsePositiveDuration } from '../common/duration.js';
import { KeyloaderError } from '../common/errors.js';
import {
  badOption,
  checkOptions,
  choiceOption,
  countOption,
  functionOption,
} from '../common/options.js';
import { parseKeys } from '../keys/declarations.js';
import type { Key } from '../keys/key.js';
import type { Keys } from '../keys/keys.js';
import { Name } from '../keys/names.js';
import { loadOptionOf } from '../load/source.js';
import type { LoadSettings, RefreshOptions, RefreshSettings, Source } from '../load/types.js';
import { parsePerRequest } from '../memory/per-request.js';
import type { Tier } from '../tier/tier.js';
import type { BehindSettings, WriteBehindOptions, Writer } from '../write/types.js';
import { type FeedTable, parseFeeds, parseFeedTables } from './feed.js';
import { parseNames } from './keyless-options.js';
import type { CacheOptions } from './options.js';

/** `createCache`'s options, checked, with defaults filled in and durations in milliseconds. */
export interface Settings extends LoadSettings {
  readonly writer: Writer | undefined;
  readonly behind: BehindSettings | undefined;
  readonly tier: Tier | undefined;
  readonly feedTables: readonly FeedTable[];
}

export const CACHE_OPTIONS: readonly (keyof CacheOptions)[] = [
  'name',
  'keys',
  'scope',
  'load',
  'aggregates',
  'connections',
  'ttl',
  'expireAfter',
  'missingTtl',
  'maxEntries',
  'maxBytes',
  'sizeOf',
  'eviction',
  'maxBatchSize',
  'batchWait',
  'loadTimeout',
  'refresh',
  'audit',
  'bypass',
  'freeze',
  'perRequest',
  'writer',
  'tier',
  'feed',
  'now',
];
const REFRESH_OPTIONS = ['after', 'blockAfter', 'backoff', 'batchSize', 'batchWait', 'context'];
const BEHIND_OPTIONS = [
  'wait',
  'batchSize',
  'concurrency',
  'retries',
  'maxPerSecond',
  'maxPending',
];
const DEFAULT_TTL = 60_000;
const JITTER = 0.1;

export function parseSettings(options: CacheOptions): Settings {
  const named = typeof options?.name === 'string' && options.name !== '';
  checkOptions(named ? `${options.name}: createCache` : 'createCache', options, CACHE_OPTIONS);
  if (!named) throw badOption('createCache: name', `a type's name, such as 'User'`, options.name);
  const { name, ttl = DEFAULT_TTL } = options;
  const at = (option: string): string => `${name}: ${option}`;

  // An undefined that is spelt out is more likely a bad import than a choice.
  const hasKeys = 'keys' in options;
  const keys = hasKeys ? parseKeys(name, options.keys, options) : parseNames(options);
  const fixedTtl = typeof ttl === 'function' ? undefined : parseDuration(at('ttl'), ttl);
  const missingTtl = parseDuration(at('missingTtl'), options.missingTtl ?? 0);
  const renewOnAccess =
    choiceOption(at('expireAfter'), options.expireAfter, ['write', 'access']) === 'access';
  const maxBatchSize = countOption(at('maxBatchSize'), options.maxBatchSize, 1000);
  // An entry whose reads renew it can be older than its ttl.
  const oldest = renewOnAccess && fixedTtl !== 0 ? undefined : fixedTtl;
  const refresh = parseRefresh(at('refresh'), options.refresh, oldest ?? Infinity);
  const feedTables = (hasKeys ? parseFeedTables : parseFeeds)(at('feed'), options.feed);
  const tier = checkTier(at('tier'), options.tier, feedTables.length > 0);
  return {
    name,
    keys,
    scope: parseScope(at('scope'), options.scope),
    sources: parseSources(options, keys, maxBatchSize),
    ttlOf:
      typeof ttl === 'function'
        ? checkedTtl(at('the result of ttl(entity)'), ttl)
        : () => fixedTtl as number,
    emptyListTtl: fixedTtl ?? (missingTtl || DEFAULT_TTL),
    missingTtl: fixedTtl === 0 ? 0 : missingTtl,
    renewOnAccess,
    maxEntries: countOption(at('maxEntries'), options.maxEntries, 10_000),
    maxBytes: countOption(at('maxBytes'), options.maxBytes, undefined),
    sizeOf: functionOption(at('sizeOf'), options.sizeOf as Settings['sizeOf']),
    eviction: choiceOption(at('eviction'), options.eviction, ['s3-fifo', 'lru']),
    maxBatchSize,
    batchWait: parseFiniteDuration(at('batchWait'), options.batchWait ?? 0),
    loadTimeout: parsePositiveDuration(at('loadTimeout'), options.loadTimeout ?? '30s'),
    refresh,
    blockAfter: refresh?.blockAfter ?? Infinity,
    audit: parseAudit(at('audit'), options.audit),
    bypass: functionOption(at('bypass'), options.bypass),
    freeze: choiceOption(at('freeze'), options.freeze, [true, false]),
    perRequest: parsePerRequest(name, options.perRequest, hasKeys),
    writer: checkWriter(at('writer'), options.writer),
    behind: parseBehind(at('writer.behind'), options.writer?.behind),
    tier,
    feedTables,
    isFed: feedTables.length > 0,
    isScoped: options.scope !== 'global',
    ...parseClock(at('now'), options.now),
  };
}

function checkedTtl(where: string, ttl: (entity: object) => unknown): Settings['ttlOf'] {
  return (entity) => {
    const result = ttl(entity);
    // `row.expiresAt - Date.now()` is negative for a row whose time is up.
    return typeof result === 'number' && result < 0 ? 0 : parseDuration(where, result);
  };
}

function parseScope(where: string, scope: CacheOptions['scope']): Settings['scope'] {
  if (scope === 'global') return undefined;
  if (typeof scope === 'function') return scope;
  throw badOption(
    where,
    `'global' if every caller may see the same rows, or a function such as (context) => context.tenantId`,
    scope,
  );
}

function parseSources(
  options: CacheOptions,
  keys: Keys,
  maxBatchSize: number,
): Settings['sources'] {
  const { name, load = {} } = options;
  if (typeof load !== 'function') {
    if (typeof load !== 'object')
      throw badOption(`${name}: load`, 'a function, or one per key name', load);
    checkOptions(
      `${name}: load`,
      load,
      keys.readable.filter((key) => key.per === key).map((key) => key.name),
    );
  }
  const byName = new Map(Object.entries(load));
  const batchOf = (key: Key): unknown => {
    if (key.per === key) return typeof load === 'function' ? load : byName.get(key.name);
    return (key.kind === 'aggregate' ? options.aggregates : options.connections)?.[key.name]?.load;
  };
  return keys.readable.map((key) => {
    const batch = functionOption(
      `${name}: ${loadOptionOf(key)}`,
      batchOf(key) as Source['batch'] | undefined,
    );
    return (
      batch && { batch, positional: key.isSummary, takesObjects: key instanceof Name, maxBatchSize }
    );
  });
}

function parseRefresh(
  where: string,
  refresh: RefreshOptions | undefined,
  ttl: number,
): RefreshSettings | undefined {
  if (refresh === undefined) return undefined;
  checkOptions(where, refresh, REFRESH_OPTIONS);
  const range = Array.isArray(refresh.after) && refresh.after.length === 2;
  const [min, max] = range ? (refresh.after as readonly unknown[]) : [refresh.after, refresh.after];
  const minAge = parseDuration(`${where}.after`, min);
  const maxAge = parseDuration(`${where}.after`, max);
  const blockAfter = parseDuration(`${where}.blockAfter`, refresh.blockAfter ?? Infinity);
  const refuse = (problem: string): never => {
    throw new KeyloaderError('BAD_CONFIG', `${where}.${problem}`);
  };
  if (maxAge < minAge) refuse('after is [min, max], but its min is the longer. Swap them.');
  if (minAge >= ttl || maxAge > ttl) {
    refuse(`after (${maxAge} ms) must be shorter than ttl (${ttl} ms), or entries expire first.`);
  }
  if (blockAfter < maxAge) {
    refuse(`blockAfter (${blockAfter} ms) must not be shorter than refresh.after (${maxAge} ms).`);
  }
  if (blockAfter !== Infinity && blockAfter > ttl) {
    refuse(`blockAfter (${blockAfter} ms) must not be longer than ttl (${ttl} ms).`);
  }
  return {
    minAge,
    // Jitter takes at most half of the time that is left for the reload.
    maxAge: range ? maxAge : Math.min(maxAge * (1 + JITTER), (maxAge + ttl) / 2),
    blockAfter,
    backoff: parsePositiveDuration(`${where}.backoff`, refresh.backoff ?? '1s'),
    batchSize: countOption(`${where}.batchSize`, refresh.batchSize, 100),
    batchWait: parseFiniteDuration(`${where}.batchWait`, refresh.batchWait ?? '50ms'),
    context: functionOption(`${where}.context`, refresh.context),
  };
}

function parseAudit(where: string, audit: CacheOptions['audit'] = 0): Settings['audit'] {
  const isFull = typeof audit === 'object' && audit !== null;
  if (isFull) checkOptions(where, audit, ['share', 'grace']);
  const { share, grace = '1s' } = isFull ? audit : { share: audit };
  if (typeof share !== 'number' || !(share >= 0 && share <= 1)) {
    throw badOption(isFull ? `${where}.share` : where, 'a share of hits, from 0 to 1', share);
  }
  const settings = { share, grace: parseFiniteDuration(`${where}.grace`, grace) };
  return share === 0 ? undefined : settings;
}

function checkWriter(where: string, writer: Writer | undefined): Writer | undefined {
  if (writer === undefined) return undefined;
  checkOptions(where, writer, ['save', 'remove', 'behind']);
  for (const verb of ['save', 'remove'] as const) {
    if (typeof writer[verb] !== 'function') {
      throw badOption(`${where}.${verb}`, 'a function', writer[verb]);
    }
  }
  return writer;
}

function parseBehind(where: string, behind?: WriteBehindOptions): BehindSettings | undefined {
  if (behind === undefined) return undefined;
  checkOptions(where, behind, BEHIND_OPTIONS);
  const { maxPerSecond = Infinity, retries } = behind;
  if (typeof maxPerSecond !== 'number' || !(maxPerSecond > 0)) {
    throw badOption(`${where}.maxPerSecond`, 'a number above 0', maxPerSecond);
  }
  return {
    wait: parseDuration(`${where}.wait`, behind.wait ?? '100ms'),
    batchSize: countOption(`${where}.batchSize`, behind.batchSize, 100),
    concurrency: countOption(`${where}.concurrency`, behind.concurrency, 1),
    retries: retries === undefined ? undefined : countOption(`${where}.retries`, retries, 0, 0),
    maxPerSecond,
    maxPending: countOption(`${where}.maxPending`, behind.maxPending, 10_000),
  };
}

function checkTier(where: string, tier: CacheOptions['tier'], isFed: boolean): Tier | undefined {
  if (tier === undefined || tier === false) return undefined;
  if (typeof tier?.attach !== 'function') {
    throw badOption(where, 'what redisTier() or keyValueTier() returns', tier);
  }
  if (!isFed) return tier;
  throw new KeyloaderError(
    'BAD_CONFIG',
    `${where} cannot stand beside a feed, since it may hold a row that the feed has invalidated here. Keep one; tier: false takes a type out of defaults.tier.`,
  );
}
