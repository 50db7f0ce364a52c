import { createCache } from 'keyloader';
import DropInLoader from 'keyloader/dataloader';
import type { Post } from '../blog/rows.js';
import { CAPACITY, TTL_MS } from '../contenders/contender.js';
import { loadEach, type Reader } from './readers.js';

/** The least that a model does, so that the time is the cache's and not an ORM's. */
class PostModel {
  constructor(row: object) {
    Object.assign(this, row);
  }
}

const MODEL = {
  toRow: (post: object) => ({ ...post }),
  fromRow: (row: object) => new PostModel(row),
};

const OPTIONS = { name: 'Post', scope: 'global', maxEntries: CAPACITY, ttl: TTL_MS } as const;

const keyed = (perRequest: 'copy' | typeof MODEL) => () =>
  createCache<object, { id: true }>({ ...OPTIONS, keys: { id: true }, perRequest });

/** The drop-in DataLoader on caches that have no keys, or that give each request its own objects. */
export const SHARERS = {
  'drop-in-copy': sharer("Keys, perRequest: 'copy'", keyed('copy')),
  'drop-in-model': sharer('Keys, perRequest with a model', keyed(MODEL)),
  keyless: sharer('No keys', () => createCache(OPTIONS)),
  'keyless-copy': sharer("No keys, perRequest: 'copy'", () =>
    createCache({ ...OPTIONS, perRequest: 'copy' }),
  ),
  'keyless-model': sharer('No keys, perRequest with a model', () =>
    createCache({ ...OPTIONS, perRequest: MODEL }),
  ),
};

export const SHARER_NAMES = Object.keys(SHARERS) as (keyof typeof SHARERS)[];

function sharer(label: string, makeCache: () => DropInLoader.SharedOptions['cache']): Reader {
  return {
    label,
    make(batch) {
      const cache = makeCache();
      return (ids) => {
        const shared = { cache, by: 'id', context: {} };
        return loadEach(new DropInLoader<number, Post | null>(batch, { shared }), ids);
      };
    },
  };
}
