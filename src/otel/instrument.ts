import { type MeterProvider, metrics, type TracerProvider, trace } from '@opentelemetry/api';
import { type EntityCache, engineOf } from '../cache/entity-cache.js';
import { badOption, checkOptions } from '../common/options.js';
import { ignore } from '../common/promises.js';
import { LoadTelemetry } from './loads.js';
import { observeStats } from './metrics.js';

/** Where the metrics and spans go, if not to the global providers. */
export interface InstrumentOptions {
  /** Default: the global one, which must be registered by now. */
  meterProvider?: MeterProvider | undefined;
  /** Default: the global one. */
  tracerProvider?: TracerProvider | undefined;
}

/** A schema cache, which lives in a higher layer. Its types appear once it has seen its schema. */
interface TypeWatching {
  watchTypes(watcher: (cache: EntityCache) => void): () => void;
}

const SCOPE = 'keyloader';

/**
 * Reports the metrics of what `createCache` or `createSchemaCache` gives, and a span for each of
 * its source calls. Gives a function that stops it. Call it once for each cache, and give each its own
 * `name`, which is all that tells their series apart.
 *
 * @example
 * ```ts
 * import { instrument } from 'keyloader/otel';
 *
 * const stop = instrument(cache); // once the OpenTelemetry SDK has been registered
 * ```
 */
export function instrument(
  cache: { stats(): object; close(): Promise<void> },
  options: InstrumentOptions = {},
): () => void {
  const types = typesOf(cache);
  const { meter, tracer } = parseOptions(options);
  const loads = new LoadTelemetry(meter, tracer);
  const caches: EntityCache[] = [];
  const stops = [observeStats(meter, caches)];

  const stopWatching = types.watchTypes((type) => {
    const observers = engineOf(type)?.reader.sources.observers;
    const observer = loads.observerOf(type.name);
    caches.push(type);
    observers?.add(observer);
    stops.push(() => observers?.delete(observer));
  });
  return () => {
    stopWatching();
    for (const stop of stops.splice(0)) stop();
  };
}

function typesOf(cache: unknown): TypeWatching {
  if (engineOf(cache) !== undefined) {
    return {
      watchTypes(watcher) {
        watcher(cache as EntityCache);
        return ignore;
      },
    };
  }
  const schemaCache = cache as TypeWatching | undefined;
  if (typeof schemaCache?.watchTypes === 'function') return schemaCache;
  throw badOption('instrument: cache', 'what createCache or createSchemaCache gives', cache);
}

function parseOptions(options: InstrumentOptions) {
  checkOptions('instrument', options, ['meterProvider', 'tracerProvider']);
  const { meterProvider = metrics.getMeterProvider() } = options;
  const { tracerProvider = trace.getTracerProvider() } = options;
  if (typeof meterProvider?.getMeter !== 'function') {
    throw badOption('instrument: meterProvider', 'a MeterProvider', meterProvider);
  }
  if (typeof tracerProvider?.getTracer !== 'function') {
    throw badOption('instrument: tracerProvider', 'a TracerProvider', tracerProvider);
  }
  return { meter: meterProvider.getMeter(SCOPE), tracer: tracerProvider.getTracer(SCOPE) };
}
