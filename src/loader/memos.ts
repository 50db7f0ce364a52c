import { batchCalls, type NestedReads } from '../load/nested-reads.js';

/** What the `dataloader` package keeps on a loader. */
interface Internals {
  readonly _batch: object;
  readonly _cacheMap: Map<unknown, object> | null;
  _cacheKeyFn(key: unknown): unknown;
}

/** For a loader's promise or batch, the version of the load, if any, whose batch function has made it. */
export const madeBy = new WeakMap<object, number | undefined>();

/**
 * A batch function's read of a loader that is not shared. What that reads in turn is seen only in a
 * batch which this very function has begun, and not in another's, or in what the loader remembers.
 */
export function loadUnshared<V>(
  loader: object,
  key: unknown,
  caller: NestedReads,
  load: () => Promise<V>,
): Promise<V> {
  const inner = loader as Internals;
  const [earlier, remembered] = [inner._batch, memoOf(inner, key)];
  const isPassedOver = remembered !== undefined && isTooOld(remembered, caller);
  if (isPassedOver) inner._cacheMap?.delete(inner._cacheKeyFn(key));
  const answer = load();
  // The request keeps the object that it has been given.
  if (isPassedOver) inner._cacheMap?.set(inner._cacheKeyFn(key), remembered);
  if (inner._batch !== earlier) madeBy.set(inner._batch, caller.version);
  madeBy.set(answer, madeBy.get(remembered && !isPassedOver ? remembered : inner._batch));
  // A feed's `trust` may lift that.
  if (caller.observation) caller.observation.noteMemo();
  else caller.noteRemembered(madeBy.get(answer));
  return answer;
}

/** An update must not start from what a loader remembers, or it would undo the writes since. */
export function isTooOld(remembered: object, caller: NestedReads | undefined): boolean {
  return caller?.needsSource === true && madeBy.get(remembered) !== caller.version;
}

/** What a batch function primes, it may read back. */
export function primeUnshared<T>(loader: object, key: unknown, prime: () => T): T {
  const caller = batchCalls.current;
  if (caller === undefined || memoOf(loader as Internals, key)) return prime();
  const primed = prime();
  madeBy.set(memoOf(loader as Internals, key) ?? {}, caller.version);
  return primed;
}

function memoOf(inner: Internals, key: unknown): object | undefined {
  return inner._cacheMap?.get(inner._cacheKeyFn(key)) || undefined;
}
