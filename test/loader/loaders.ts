import { createCache, createLoaders } from 'keyloader';
import DataLoader from 'keyloader/dataloader';
import { postCache, userCache } from '../support/source.js';

/** A source's batch function as a DataLoader user writes it: one result per value, in order. */
export function inOrder(source, { list = false, missing = () => null } = {}) {
  return async (values, call) => {
    const rows = await source.load(values, call);
    return values.map((value) => {
      const own = rows.filter(
        (row) => `${row[call.by]}`.toLowerCase() === `${value}`.toLowerCase(),
      );
      return list ? own : (own[0] ?? missing(value));
    });
  };
}

/** Gives what `task` gives when a batch function calls it. */
export async function inBatchFunction(task) {
  let result;
  const load = () => {
    result = task();
    return [];
  };
  await createCache({ name: 'Other', keys: { id: true }, scope: 'global', load }).get('id', 1);
  return result;
}

/** A cache with no batch function, and a way to make each request's drop-in loader for it. */
export function dropIns(cacheOptions = {}, make = userCache) {
  const { users, posts, source } = make({ load: undefined, ...cacheOptions });
  const cache = users ?? posts;
  const loaderFor = (by, read = {}, options = {}) =>
    new DataLoader(inOrder(source, { list: by === 'authorId' }), {
      ...options,
      shared: { cache, by, ...read },
    });
  return { cache, source, loaderFor };
}

function madeLoaders(cacheOptions = {}, make = userCache) {
  const { users, posts, source } = make(cacheOptions);
  const cache = users ?? posts;
  return { cache, source, loaderFor: (by, read = {}) => createLoaders(cache, read)[by] };
}

/** The two ways to a loader with a cache behind it, for suites that must hold for both. */
export const FACES = Object.entries({ 'the drop-in': dropIns, createLoaders: madeLoaders }).map(
  ([name, setUp]) => ({ name, users: setUp, posts: (options) => setUp(options, postCache) }),
);
