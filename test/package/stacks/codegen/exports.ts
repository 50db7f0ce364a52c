// With `declaration`, the compiler must find a public name for the type of each of these.
import {
  createCache,
  createLoaders,
  IndexedStore,
  type KeyDeclarations,
  keyValueTier,
} from 'keyloader';
import { keyloaderPlugin } from 'keyloader/apollo';
import DataLoader from 'keyloader/dataloader';
import { createSchemaCache, type SchemaCacheOptions } from 'keyloader/graphql';
import { postgresFeed, type Queryable } from 'keyloader/postgres';
import * as db from './db.js';

declare const pool: Queryable;
const base = { name: 'Post', scope: 'global' } as const;
const aggregates = { count: { per: 'authorId', load: db.countPosts } } as const;

export const posts = createCache({
  ...base,
  keys: { id: true, authorId: { unique: false } },
  load: db.postsById,
  aggregates,
  connections: { page: { per: 'authorId' } },
});
export const loose = createCache<db.PostRow>({ ...base, keys: { id: true } });
export const { get, resolve, getMany, remove, set, on } = posts;
export const read = <By extends 'id' | 'authorId'>(by: By, value: never) => posts.get(by, value);
export const loaders = createLoaders(posts);
export const { authorId } = loaders;
export const { load } = authorId;
export const dropIn = new DataLoader(db.postsById, { shared: { cache: posts, by: 'id' } });
export const cacheOf = <Row extends object, const Keys extends KeyDeclarations<Row>>(keys: Keys) =>
  createCache<Row, Keys>({ ...base, keys });

export const untyped = createSchemaCache({});
export const inferred = createSchemaCache({
  types: { Post: { load: db.postsById, aggregates }, Tag: { ttl: '1m' } },
});
export const types = [inferred.type('Post'), inferred.type('Tag'), untyped.type('Any')] as const;
export const { Post, Tag } = inferred.loaders({});
export const { type } = inferred;
export const schemaCacheOf = <Rows>(options: SchemaCacheOptions<Rows>) =>
  createSchemaCache<Rows>(options);
export const plugin = keyloaderPlugin(inferred, { guard: 'public' });

export const store = new IndexedStore<db.PostRow>({ keys: { id: true } });
export const tier = keyValueTier(new Map(), { prefix: 'app', version: 1 });
export const feed = postgresFeed({ db: pool });
export const table = feed.table('posts');
