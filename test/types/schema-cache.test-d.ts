import { ApolloServer } from '@apollo/server';
import { ApolloServer as ApolloServer4 } from 'apollo-server-4';
import type { GraphQLSchema } from 'graphql';
import type { CacheStats, KeyValue } from 'keyloader';
import { keyloaderPlugin } from 'keyloader/apollo';
import {
  cacheTypeDefs,
  createSchemaCache,
  type SchemaCache,
  type SchemaLoaders,
} from 'keyloader/graphql';
import { expectTypeOf } from 'vitest';

interface User {
  id: number;
  email: string;
  joined: Date;
}
interface Post {
  id: number;
  authorId: number;
  slug: string;
}
interface Rows {
  User: User;
  Post: Post;
}
interface Keys {
  Post: { id: true; authorId: { unique: false }; path: { fields: ['authorId', 'slug'] } };
}
interface Context {
  tenant: string;
  signal: AbortSignal;
  keyloader: SchemaLoaders<Rows, Keys>;
}

declare const usersById: (ids: readonly number[]) => Promise<User[]>;
declare const usersByEmail: (emails: readonly string[]) => Promise<(User | Error | null)[]>;
declare const postsById: (ids: readonly number[]) => Promise<Post[]>;
declare const context: Context;
declare const schema: GraphQLSchema;

const cache = createSchemaCache<Rows, Context, Keys>({
  defaults: { scope: (given) => given.tenant, refresh: { batchSize: 10 } },
  types: {
    User: {
      load: { id: usersById, email: usersByEmail },
      ttl: (user) => (user.email === '' ? '1s' : '1m'),
      keys: { id: { parse: (value) => String(value) } },
    },
    Post: {
      load: async (_values, call) => {
        expectTypeOf(call.context).toEqualTypeOf<Context>();
        return [];
      },
    },
  },
  signal: (given) => given.signal,
  afterCommit: (given, invalidate) => {
    expectTypeOf(given).toEqualTypeOf<Context>();
    expectTypeOf(invalidate).toEqualTypeOf<() => Promise<void>>();
  },
});

// Loaders are typed by row, and by key where the keys are given.
const { keyloader } = context;
expectTypeOf(cache.loaders(context)).toEqualTypeOf<Context['keyloader']>();
expectTypeOf(keyloader.User.email.load('a@b.c')).toEqualTypeOf<Promise<User | null>>();
expectTypeOf(keyloader.User.id.load('1')).toEqualTypeOf<Promise<User | null>>();
expectTypeOf(keyloader.Post.authorId.load(1)).toEqualTypeOf<Promise<readonly Post[]>>();
expectTypeOf(keyloader.Post.path.load([1, 'a'])).toEqualTypeOf<Promise<Post | null>>();
// @ts-expect-error: no such type
keyloader.Usre;
// @ts-expect-error: no such property
keyloader.User.emial;
// @ts-expect-error: a property, but none of the keys that were given
keyloader.Post.slug;
// @ts-expect-error: not a Date
keyloader.User.joined.load(5);
// @ts-expect-error: a part is missing
keyloader.Post.path.load([1]);
// @ts-expect-error: not the context
cache.loaders({ tenant: 1 });

// So are the caches.
expectTypeOf(cache.type('User').get('email', 'a')).toEqualTypeOf<Promise<User | null>>();
expectTypeOf(cache.type('Post').get('authorId', 1)).toEqualTypeOf<Promise<readonly Post[]>>();
expectTypeOf(cache.stats().User).toEqualTypeOf<CacheStats>();
expectTypeOf(cache.apply(schema, { guard: 'public' })).toEqualTypeOf<GraphQLSchema>();
// @ts-expect-error: no such type
cache.type('Usre');
// @ts-expect-error: no such key
cache.type('User').get('emial', 'a');
// @ts-expect-error: another type's row
cache.type('User').set({ id: 1, authorId: 1, slug: 'a' });

// Options are checked against the rows.
// @ts-expect-error: no such type
createSchemaCache<Rows>({ types: { Usre: {} } });
// @ts-expect-error: gives another type's rows
createSchemaCache<Rows>({ types: { User: { load: postsById } } });
// @ts-expect-error: no such option
createSchemaCache<Rows>({ types: { User: { tll: '1m' } } });
// @ts-expect-error: each type has its own name
createSchemaCache<Rows>({ defaults: { name: 'All' } });
// @ts-expect-error: the context has no such property
createSchemaCache<Rows, Context>({ defaults: { scope: (given) => given.viewer } });
// @ts-expect-error: keys of no type
createSchemaCache<Rows, Context, { Usre: { id: true } }>({});

// With only the rows given, functions may still say what their context is.
const rowsOnly = createSchemaCache<Rows>({
  defaults: {
    scope: (given: Context) => given.tenant,
    bypass: (given: Context) => given.signal.aborted,
  },
  types: { User: { load: usersById, scope: (given: Context) => given.tenant } },
  signal: (given: Context) => given.signal,
  afterCommit: (_given: Context, invalidate) => invalidate(),
});
expectTypeOf(rowsOnly.loaders(context).User.email.load('a')).toEqualTypeOf<Promise<User | null>>();
createSchemaCache<Rows, Context>({
  // @ts-expect-error: another context than the one that was given
  defaults: { scope: (given: { viewer: string }) => given.viewer },
});

// With no type arguments, the rows and the context come from the functions that are given.
const inferred = createSchemaCache({
  defaults: { scope: (given: { tenant: string }) => given.tenant },
  types: {
    User: { load: { id: usersById, email: usersByEmail } },
    Post: { load: (values, { by }) => postsById(by === 'id' ? values.map(Number) : []) },
    Tag: { ttl: '1m' },
  },
});
expectTypeOf(inferred.type('User').get('email', 'a')).toEqualTypeOf<Promise<User | null>>();
expectTypeOf(inferred.loaders).parameter(0).toEqualTypeOf<{ tenant: string }>();
inferred.type('Post').invalidate('id', 1);
inferred.type('Tag').invalidate('anything', 1);
createSchemaCache({ defaults: { scope: 'global' } })
  .type('Any')
  .invalidate('id', 1);

// So do aggregates and connections, whose batch functions need no annotations.
interface Page {
  edges: { cursor: string; node: Post }[];
  totalCount: number;
}
declare const countsOf: (ids: readonly KeyValue[]) => Promise<number[]>;
declare const pagesOf: (ids: readonly KeyValue[], filter: object) => Promise<(Page | Error)[]>;
declare const searchUsers: (search: unknown) => Promise<User[]>;

const whole = createSchemaCache({
  defaults: { scope: (given: { tenant: string }) => given.tenant },
  types: {
    User: {
      load: { id: usersById, all: (_, { filter }) => searchUsers(filter.search) },
      aggregates: { any: { per: 'all', load: async () => [true] } },
    },
    Post: {
      load: { id: postsById },
      aggregates: {
        count: { per: 'authorId', load: (authorIds) => countsOf(authorIds) },
        tenant: { per: 'authorId', load: (ids, call) => ids.map(() => call.context.tenant) },
      },
      connections: { page: { per: 'authorId', load: (ids, { filter }) => pagesOf(ids, filter) } },
    },
    Like: { aggregates: { count: { per: 'postId', load: countsOf } } },
    Tag: { ttl: '1m' },
  },
});
const loaders = whole.loaders({ tenant: 'a' });
expectTypeOf(whole.type('Post').get('count', 1)).toEqualTypeOf<Promise<number>>();
expectTypeOf(whole.type('Post').get('tenant', 1)).toEqualTypeOf<Promise<string>>();
expectTypeOf(whole.type('Post').get('id', 1)).toEqualTypeOf<Promise<Post | null>>();
expectTypeOf(whole.type('User').get('email', 'a')).toEqualTypeOf<Promise<User | null>>();
expectTypeOf(whole.type('User').get('any', [])).resolves.toExtend<boolean>();
expectTypeOf(loaders.Post.count.load(1)).toEqualTypeOf<Promise<number>>();
expectTypeOf(loaders.Post.page.load('1')).toEqualTypeOf<Promise<Page>>();
expectTypeOf(loaders.Post.authorId.load(1)).toEqualTypeOf<Promise<readonly Post[]>>();
expectTypeOf(loaders.User.all.load([])).toEqualTypeOf<Promise<readonly User[]>>();
expectTypeOf(loaders.Like.count.load(1)).toEqualTypeOf<Promise<number>>();
expectTypeOf(whole.type('Like').get('count', 1)).toEqualTypeOf<Promise<number>>();
whole.type('Like').invalidate('anything', 1);
whole.type('Post').invalidate('count', 1);
whole.type('Tag').invalidate('anything', 1);
keyloaderPlugin(whole);
keyloaderPlugin(cache, {
  guard: (resolve) => (parent, args, context, info) => {
    expectTypeOf(context).toEqualTypeOf<Context>();
    return resolve(parent, args, context, info);
  },
});
// @ts-expect-error: the only word is 'public'
keyloaderPlugin(cache, { guard: 'private' });
// @ts-expect-error: no such aggregate
whole.type('Post').get('cuont', 1);
// @ts-expect-error: another type's aggregate
loaders.User.count;
// @ts-expect-error: no value of authorId
loaders.Post.count.load(true);
// @ts-expect-error: a write names one entity
whole.type('Post').remove('count', 1);
// @ts-expect-error: it has no per
createSchemaCache({ types: { Post: { aggregates: { count: { load: countsOf } } } } });
// @ts-expect-error: a number is no connection
createSchemaCache({ types: { Post: { connections: { page: { per: 'a', load: countsOf } } } } });
// @ts-expect-error: no such option
createSchemaCache({ types: { Post: { load: postsById, agregates: {} } } });
// @ts-expect-error: no such option
createSchemaCache({ types: { Post: { aggregates: { count: { per: 'a', tll: '1m' } } } } });
// @ts-expect-error: they are about one type
createSchemaCache({ defaults: { aggregates: {} } });

// With type arguments nothing is inferred, so Keys names them.
interface AllKeys {
  User: { id: true; all: { fields: [] }; total: { per: 'all'; result: number } };
  Post: Keys['Post'] & { page: { per: 'authorId'; result: Page } };
}
const told = createSchemaCache<Rows, Context, AllKeys>({
  types: {
    User: {
      aggregates: { total: { per: 'all', load: (_, call) => [call.context.tenant.length] } },
    },
    Post: {
      connections: { page: { per: 'authorId', load: (ids, { filter }) => pagesOf(ids, filter) } },
    },
  },
});
expectTypeOf(told).toEqualTypeOf<SchemaCache<Rows, Context, AllKeys>>();
expectTypeOf(told.type('User').get('all', [])).toEqualTypeOf<Promise<readonly User[]>>();
expectTypeOf(told.type('User').get('total', [])).toEqualTypeOf<Promise<number>>();
expectTypeOf(told.loaders(context).Post.page.load(1)).toEqualTypeOf<Promise<Page>>();
// @ts-expect-error: its one value is []
told.type('User').get('total', 1);
createSchemaCache<Rows>({
  // @ts-expect-error: a connection of another type's rows
  types: { User: { connections: { page: { per: 'all', load: (ids) => pagesOf(ids, {}) } } } },
});

// The plugin fits both majors of Apollo Server, with any context.
new ApolloServer<Context>({
  typeDefs: [cacheTypeDefs],
  plugins: [keyloaderPlugin(cache, { guard: 'public' })],
});
new ApolloServer4<Context>({
  schema,
  plugins: [keyloaderPlugin(cache, { guard: 'public', extensions: true })],
});
new ApolloServer({
  schema,
  plugins: [keyloaderPlugin(inferred, { guard: 'public', contextKey: 'loaders' })],
});
// @ts-expect-error: one type's cache is no schema cache
keyloaderPlugin(cache.type('User'));
// @ts-expect-error: no such option
keyloaderPlugin(cache, { guard: 'public', extension: true });
