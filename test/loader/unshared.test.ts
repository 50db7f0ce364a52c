import Original from 'dataloader';
import DropIn from 'keyloader/dataloader';
import { describe, expect, it } from 'vitest';
import { failure, gate, settle, track } from '../support/async.js';

describe.each([
  ['dataloader', Original],
  ['the drop-in without shared', DropIn],
])('%s', (_, DataLoader) => {
  function doubling(options, answer = (key) => key * 2) {
    const batches = [];
    const loader = new DataLoader(async (keys) => {
      batches.push([...keys]);
      return keys.map(answer);
    }, options);
    return { loader, batches };
  }

  it('batches a tick, promise jobs included, without duplicates', async () => {
    const { loader, batches } = doubling();
    const late = Promise.resolve().then(() => loader.load(3));
    expect(await Promise.all([loader.loadMany([1, 2, 1]), late])).toEqual([[2, 4, 2], 6]);
    expect(batches).toEqual([[1, 2, 3]]);
  });

  it('remembers each key as it was spelt, until it is cleared', async () => {
    const { loader, batches } = doubling();
    await loader.loadMany([1, 2]);
    await loader.loadMany([1, '1']);
    await loader.clear(1).loadMany([1, 2]);
    await loader.clearAll().loadMany([1, 2]);
    expect(batches).toEqual([[1, 2], ['1'], [1], [1, 2]]);
  });

  it('takes any key and any value, and freezes nothing', async () => {
    const { loader } = doubling({}, (key) => key);
    for (const key of [{}, [], Number.NaN, '', false, Symbol.iterator]) {
      expect(await loader.load(key)).toBe(key);
    }
    expect(Object.isFrozen(await loader.load({ id: 1 }))).toBe(false);
  });

  it('calls the batch function on the loader, with the keys alone', async () => {
    const loader = new DataLoader(async function (...args) {
      return [{ self: this, args }];
    });
    const { self, args } = await loader.load(1);
    expect(self).toBe(loader);
    expect(args).toEqual([[1]]);
  });

  it('holds hits back until the misses of their tick resolve', async () => {
    const { promise, open } = gate();
    const loader = new DataLoader(() => promise).prime(1, 'hit');
    const hit = track(loader.load(1));
    const miss = loader.load(2);
    await settle();
    expect(hit.state).toBe('pending');
    open(['miss']);
    await miss;
    await settle();
    expect(hit.value).toBe('hit');
  });

  it('remembers the error of one key, but not that of a batch', async () => {
    const error = new Error('no');
    const single = doubling({}, () => error);
    const whole = doubling({}, () => {
      throw error;
    });
    for (const { loader } of [single, whole, single, whole]) {
      expect(await failure(loader.load(1))).toBe(error);
    }
    expect([single.batches.length, whole.batches.length]).toEqual([1, 2]);
  });

  it('primes values, promises and errors, and never over what it has', async () => {
    const { loader, batches } = doubling();
    const error = new Error('primed');
    await loader.load(1);
    loader.prime(1, 'late').prime(2, 'a').prime(2, 'b').prime(3, Promise.resolve('c'));
    loader.prime(4, error);
    expect(await loader.loadMany([1, 2, 3, 4])).toEqual([2, 'a', 'c', error]);
    expect(batches).toEqual([[1]]);
  });

  it.each([
    [{ batch: false }, [[1], [2], [3]]],
    [{ maxBatchSize: 2 }, [[1, 2], [3]]],
    [{ cache: false }, [[1, 2, 3, 1]]],
    [{ cacheMap: null }, [[1, 2, 3, 1]]],
    [{ cacheKeyFn: (key) => key % 2 }, [[1, 2]]],
    [{ shared: undefined, unknown: true }, [[1, 2, 3]]],
  ])('batches as the options %o say', async (options, expected) => {
    const { loader, batches } = doubling(options);
    await loader.loadMany([1, 2, 3, 1]);
    expect(batches).toEqual(expected);
  });

  it('fills a cacheMap, follows a batchScheduleFn and has a name', async () => {
    const [cacheMap, due] = [new Map(), []];
    const batchScheduleFn = (send) => due.push(send);
    const { loader, batches } = doubling({ cacheMap, batchScheduleFn, name: 'double' });
    const loaded = loader.load(1);
    await settle();
    expect(batches).toEqual([]);
    due[0]();
    expect([await loaded, await cacheMap.get(1), loader.name]).toEqual([2, 2, 'double']);
  });

  it('can be subclassed', async () => {
    class Counting extends DataLoader {
      cleared = [];
      clear(key) {
        this.cleared.push(key);
        return super.clear(key);
      }
    }
    const loader = new Counting(() => Promise.reject(new Error('down')));
    await loader.loadMany([1, 2]);
    expect(loader.cleared).toEqual([1, 2]);
    expect(loader).toBeInstanceOf(Original);
  });
});

describe('the drop-in without shared', () => {
  const echo = async (keys) => keys;

  it.each([
    ['no batch function', (Loader) => new Loader()],
    ['null for options', (Loader) => new Loader(echo, null)],
    ['a bad maxBatchSize', (Loader) => new Loader(echo, { maxBatchSize: 0 })],
    ['a bad batchScheduleFn', (Loader) => new Loader(echo, { batchScheduleFn: 1 })],
    ['a bad cacheKeyFn', (Loader) => new Loader(echo, { cacheKeyFn: null })],
    ['a bad cacheMap', (Loader) => new Loader(echo, { cacheMap: { get() {} } })],
    ['no key', (Loader) => new Loader(echo).load(null)],
    ['no array of keys', (Loader) => new Loader(echo).loadMany(1)],
    ['a batch function that throws', (Loader) => new Loader(() => JSON.parse('{')).load(1)],
    ['no promise', (Loader) => new Loader((keys) => keys).load(1)],
    ['no array', (Loader) => new Loader(async () => null).load(1)],
    ['too few results', (Loader) => new Loader(async () => []).load(1)],
  ])('gives the error of dataloader for %s', async (_, misuse) => {
    const expected = await failure(() => misuse(Original));
    expect(expected).toBeInstanceOf(TypeError);
    expect(await failure(() => misuse(DropIn))).toStrictEqual(expected);
  });

  it('has the properties of a dataloader and no others', () => {
    expect(Reflect.ownKeys(new DropIn(echo))).toEqual(Reflect.ownKeys(new Original(echo)));
    expect(DropIn.name).toBe(Original.name);
  });
});
