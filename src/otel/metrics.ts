import { type BatchObservableCallback, type Meter, ValueType } from '@opentelemetry/api';
import type { CacheStats } from '../memory/stats.js';

export const TYPE = 'keyloader.type';

interface Counted {
  readonly name: string;
  stats(): CacheStats;
}

type Definition = readonly [name: string, unit: string, description: string];

const LEVELS = {
  size: ['size', '{entry}', 'Entities, lists, aggregates, connections and missing markers held'],
  bytes: ['bytes', 'By', 'The size of what is held, where maxBytes counts it'],
  pendingWrites: ['pending_writes', '{write}', 'Writes behind that are not yet complete'],
} satisfies Partial<Record<keyof CacheStats, Definition>>;

/** Not to be added up over types or processes. */
const GAUGES = {
  feedLag: ['feed.lag', 'ms', 'The age of the latest poll of a feed that has been applied'],
} satisfies Partial<Record<keyof CacheStats, Definition>>;

const TOTALS = {
  hits: ['hits', '{value}', 'Key values answered from memory'],
  misses: ['misses', '{value}', 'Key values that waited for a load'],
  joins: ['joins', '{value}', 'Misses that shared a load in flight'],
  refreshes: ['refreshes', '{entry}', 'Entries for which a refresh was begun'],
  broadDrops: ['broad_drops', '{write}', 'Writes that dropped the answers of other groups'],
  staleServed: ['stale_served', '{answer}', 'Cached copies that stood in for a failed source'],
  loadErrors: ['load.errors', '{call}', 'Source calls that failed as a whole or timed out'],
  audits: ['audits', '{value}', 'Hits that were also asked of the source'],
  auditFailures: ['audit.failures', '{value}', 'Audited hits that were stale'],
  unstored: ['unstored', '{call}', 'Loads not stored, since the feed could not follow their reads'],
  feedChanges: ['feed.changes', '{change}', 'Changes that a feed has brought'],
  tierHits: ['tier.hits', '{value}', 'Key values answered by the tier'],
  tierMisses: ['tier.misses', '{value}', 'Key values that the tier left to the source'],
  tierFallbacks: ['tier.fallbacks', '{value}', 'Tier records that stood in for a failed source'],
} satisfies Partial<Record<keyof CacheStats, Definition>>;

/** The causes are named as in `change` events. */
const CAUSES = {
  evictions: 'evict',
  expirations: 'expire',
  invalidations: 'invalidate',
  displacements: 'displace',
} satisfies Partial<Record<keyof CacheStats, string>>;

/** Reads `stats()` when metrics are collected, so that a hit pays nothing. Gives what stops it. */
export function observeStats(meter: Meter, caches: Iterable<Counted>): () => void {
  const create = (
    kind: 'Counter' | 'UpDownCounter' | 'Gauge',
    [name, unit, description]: Definition,
  ) =>
    meter[`createObservable${kind}`](`keyloader.${name}`, {
      unit,
      description,
      valueType: ValueType.INT,
    });
  const evictions = create('Counter', ['evictions', '{entry}', 'Entries removed, by cause']);
  const series = [
    ...perStat(LEVELS, (level) => ({ instrument: create('UpDownCounter', level), labels: {} })),
    ...perStat(GAUGES, (gauge) => ({ instrument: create('Gauge', gauge), labels: {} })),
    ...perStat(TOTALS, (total) => ({ instrument: create('Counter', total), labels: {} })),
    ...perStat(CAUSES, (cause) => ({
      instrument: evictions,
      labels: { 'keyloader.cause': cause },
    })),
  ];

  const collect: BatchObservableCallback = (result) => {
    for (const cache of caches) {
      const stats = cache.stats();
      for (const { stat, instrument, labels } of series) {
        result.observe(instrument, stats[stat], { [TYPE]: cache.name, ...labels });
      }
    }
  };
  const instruments = [...new Set(series.map(({ instrument }) => instrument))];
  meter.addBatchObservableCallback(collect, instruments);
  return () => meter.removeBatchObservableCallback(collect, instruments);
}

function perStat<From, To>(table: Record<string, From>, make: (from: From) => To) {
  return Object.entries(table).map(([stat, from]) => ({
    stat: stat as keyof CacheStats,
    ...make(from),
  }));
}
