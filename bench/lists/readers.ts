import DataLoader from 'dataloader';
import { createCache, createLoaders } from 'keyloader';
import DropInLoader from 'keyloader/dataloader';
import type { Post } from '../blog/rows.js';
import type { Batch } from '../blog/source.js';
import { CAPACITY, TTL_MS } from '../contenders/contender.js';
import { onLru } from '../contenders/dataloader.js';
import { labelOf } from '../contenders/index.js';

/** One request, from making its loaders to having all its rows. */
export type ReadList = (ids: readonly number[]) => Rows | Promise<Rows>;
export type Rows = readonly (Post | null)[];

export interface Reader {
  readonly label: string;
  make(batch: Batch<Post>): ReadList;
}

/** The ways to read rows by id without directives. */
export const READERS = {
  map: { label: labelOf('map'), make: bareMap },
  dataloader: {
    label: labelOf('dataloader'),
    make: (batch) => (ids) => loadEach(new DataLoader(batch), ids),
  },
  'dataloader-shared': {
    label: labelOf('dataloader-shared'),
    make(batch) {
      const loader = onLru(batch);
      return (ids) => loadEach(loader, ids);
    },
  },
  'drop-in': {
    label: 'keyloader/dataloader, with shared',
    make(batch) {
      const cache = cacheOn(batch);
      return (ids) =>
        loadEach(new DropInLoader(batch, { shared: { cache, by: 'id', context: {} } }), ids);
    },
  },
  'create-loaders': {
    label: 'keyloader, createLoaders',
    make(batch) {
      const cache = cacheOn(batch);
      return (ids) => loadEach(createLoaders(cache, { context: {} }).id, ids);
    },
  },
  get: {
    label: 'keyloader, get',
    make(batch) {
      const cache = cacheOn(batch);
      return (ids) => {
        const read = { context: {} };
        return Promise.all(ids.map((id) => cache.get('id', id, read)));
      };
    },
  },
  'get-many': {
    label: 'keyloader, getMany',
    make(batch) {
      const cache = cacheOn(batch);
      return (ids) => cache.getMany('id', ids, { context: {} }) as Promise<Rows>;
    },
  },
} satisfies Record<string, Reader>;

export type ReaderName = keyof typeof READERS;

export const READER_NAMES = Object.keys(READERS) as ReaderName[];

/** A call for each value, as the resolvers of a list's items make. */
export function loadEach(
  loader: { load(id: number): Promise<Post | null> },
  ids: readonly number[],
) {
  return Promise.all(ids.map((id) => loader.load(id)));
}

function cacheOn(batch: Batch<Post>) {
  return createCache<Post, { id: true }>({
    name: 'Post',
    keys: { id: true },
    scope: 'global',
    maxEntries: CAPACITY,
    ttl: TTL_MS,
    load: (ids) => batch(ids as readonly number[]),
  });
}

/** The limit: no promise for a hit. It starts again when full, or a cold run would fill the heap. */
function bareMap(batch: Batch<Post>): ReadList {
  const rows = new Map<number, Post>();
  const fill = async (ids: readonly number[], found: (Post | undefined)[]): Promise<Rows> => {
    const loaded = await batch(ids.filter((_, at) => found[at] === undefined));
    if (rows.size >= CAPACITY) rows.clear();
    for (const row of loaded) rows.set(row.id, row);
    let next = 0;
    return found.map((row) => row ?? (loaded[next++] as Post));
  };
  return (ids) => {
    const found = ids.map((id) => rows.get(id));
    return found.includes(undefined) ? fill(ids, found) : (found as Post[]);
  };
}
