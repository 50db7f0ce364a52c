import { batchCalls, type NestedReads } from '../load/nested-reads.js';

/** What the `dataloader` package keeps on a loader. */
interface Internals {
  readonly _batch: object;
  readonly _cacheMap: { get(key: unknown): object | undefined } | null;
  _cacheKeyFn(key: unknown): unknown;
}

/** For a loader's promise or batch, the version of the load, if any, whose batch function has made it. */
export const madeBy = new WeakMap<object, number | undefined>();

/**
 * A batch function's read of a loader that is not shared. What that reads in turn is seen only in a
 * batch which this very function has begun, and not in another's, or in what the loader remembers.
 */
export function loadUnshared<V>(
  loader: { clear(key: unknown): unknown },
  key: unknown,
  caller: NestedReads,
  load: () => Promise<V>,
): Promise<V> {
  if (isTooOld(memoOf(loader, key), caller)) loader.clear(key);
  if (caller.observation) {
    caller.observation.noteMemo();
    return load();
  }
  const inner = loader as unknown as Internals;
  const earlier = inner._batch;
  const remembered = memoOf(loader, key);
  const answer = load();
  if (inner._batch !== earlier) madeBy.set(inner._batch, caller.version);
  if (!remembered) madeBy.set(answer, madeBy.get(inner._batch));
  caller.noteRemembered(madeBy.get(remembered || answer));
  return answer;
}

/** An update must not start from what a loader remembers, or it would undo the writes since. */
export function isTooOld(remembered: object | undefined, caller: NestedReads | undefined): boolean {
  return Boolean(remembered && caller?.needsSource && madeBy.get(remembered) !== caller.version);
}

/** What a batch function primes, it may read back. */
export function primeUnshared<T>(loader: object, key: unknown, prime: () => T): T {
  const caller = batchCalls.current;
  if (caller === undefined || memoOf(loader, key)) return prime();
  const primed = prime();
  madeBy.set(memoOf(loader, key) ?? {}, caller.version);
  return primed;
}

function memoOf(loader: object, key: unknown): object | undefined {
  const inner = loader as Internals;
  return inner._cacheMap?.get(inner._cacheKeyFn(key));
}
