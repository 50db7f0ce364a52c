import { ApolloServer } from '@apollo/server';
import { ApolloServer as ApolloServer4 } from 'apollo-server-4';
import type { GraphQLSchema } from 'graphql';
import type { CacheStats } from 'keyloader';
import { keyloaderPlugin } from 'keyloader/apollo';
import { cacheTypeDefs, createSchemaCache, type SchemaLoaders } from 'keyloader/graphql';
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
expectTypeOf(cache.apply(schema)).toEqualTypeOf<GraphQLSchema>();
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

// The plugin fits both majors of Apollo Server, with any context.
new ApolloServer<Context>({ typeDefs: [cacheTypeDefs], plugins: [keyloaderPlugin(cache)] });
new ApolloServer4<Context>({ schema, plugins: [keyloaderPlugin(cache, { extensions: true })] });
new ApolloServer({ schema, plugins: [keyloaderPlugin(inferred, { contextKey: 'loaders' })] });
// @ts-expect-error: one type's cache is no schema cache
keyloaderPlugin(cache.type('User'));
// @ts-expect-error: no such option
keyloaderPlugin(cache, { extension: true });
