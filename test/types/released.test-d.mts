// Ways of writing that compiled against version 0.1.0, and that tighter types could break.
import Original from 'dataloader';
import {
  type BatchFunction,
  type CacheOptions,
  createCache,
  createLoaders,
  type EntityCache,
  type KeyDeclarations,
  type KeyValue,
  type Loaders,
  type Writer,
} from 'keyloader';
import type DataLoader from 'keyloader/dataloader';
import { createSchemaCache, type SchemaCacheOptions, type TypeOptions } from 'keyloader/graphql';
import { expectTypeOf } from 'vitest';

interface User {
  id: number;
  teamId: number;
}
interface Context {
  tenant: string;
}
declare const usersOf: (values: readonly KeyValue[]) => Promise<User[]>;
declare const query: (values: unknown[]) => Promise<void>;

const base = { name: 'User', scope: 'global' } as const;
const keys = { id: true, teamId: { unique: false } } as const;

// The batch functions come before the keys, which wait for the row's type.
const users = createCache({
  ...base,
  load: {
    id: (ids) => usersOf(ids),
    teamId: (ids) => {
      expectTypeOf(ids).toEqualTypeOf<readonly KeyValue[]>();
      return usersOf(ids);
    },
  },
  keys: { id: true, teamId: { unique: false, normalize: (value) => Number(value) } },
});
expectTypeOf(users.get('teamId', 1)).toEqualTypeOf<Promise<readonly User[]>>();
// @ts-expect-error: no such key
users.get('team', 1);

const derived = createCache({
  ...base,
  keys: { id: true, team: { unique: false, extract: (user) => user.teamId } },
  load: { id: usersOf, team: (ids) => usersOf(ids) },
});
expectTypeOf(derived.get('team', 1)).toEqualTypeOf<Promise<readonly User[]>>();

const scoped = createCache({
  name: 'User',
  keys,
  load: { id: (ids, { context }) => usersOf([...ids, context.tenant]) },
  scope: (context: Context) => context.tenant,
});
expectTypeOf(scoped).toEqualTypeOf<EntityCache<User, typeof keys, Context>>();

// Wrappers that are generic in the keys.
export function wrap<Row extends object, const Keys extends KeyDeclarations<Row>>(
  keys: Keys,
  byText: (ids: readonly string[]) => Promise<Row[]>,
  load: Record<string, BatchFunction<Row>>,
) {
  createCache({ ...base, keys, load });
  createCache({ ...base, keys, load: byText });
  createCache<Row, Keys>({ ...base, keys, load: { id: (ids) => byText(ids.map(String)) } });
  createCache({ ...base, keys, load: { id: (ids) => usersOf(ids) as Promise<never[]> } });
  return createCache({ ...base, keys, load: { id: byText } });
}
export function withDefaults<Row extends object, Keys extends KeyDeclarations<Row>>(
  options: Omit<CacheOptions<Row, Keys, Context>, 'scope'>,
): EntityCache<Row, Keys, Context> {
  const { load } = options;
  if (typeof load === 'object') load.id satisfies BatchFunction<Row, Context> | undefined;
  options.writer satisfies Writer<Row, Context> | undefined;
  return createCache({ ...options, scope: 'global' });
}
export function wrapSchema<Rows>(options: SchemaCacheOptions<Rows, Context>) {
  return createSchemaCache<Rows, Context>(options);
}
export function wrapKeyed<
  Keys extends { [Name in keyof Keys]: Name extends 'User' ? object : never },
>(options: SchemaCacheOptions<{ User: User }, Context>) {
  createSchemaCache<{ User: User }, Context, Keys>({
    types: { User: { load: { id: (ids) => usersOf(ids) } } },
  });
  return createSchemaCache<{ User: User }, Context, Keys>(options);
}
export function loadOf<Row, Keys>(
  loaders: Loaders<Row, Keys>,
  by: keyof Keys & string,
  value: never,
) {
  loaders[by].clear(value).clearAll();
  return loaders[by].load(value);
}
export async function first<Row extends object>(cache: EntityCache<Row, typeof keys>, id: never) {
  const rows: readonly Row[] = await cache.get('teamId', id);
  return rows[0] ?? createLoaders(cache).teamId.load(id);
}

declare const options: CacheOptions<User, typeof keys>;
options satisfies CacheOptions<User>;
options satisfies TypeOptions<User>;
const byId = createCache({ ...base, keys: { id: true }, load: usersOf });
byId satisfies EntityCache<User, { id: true }>;
export const logged: typeof users.get = async (by, value, read) => {
  const result = await users.get(by, value, read);
  return result;
};

// A writer may change the array that it gets.
createCache({
  ...base,
  keys,
  load: usersOf,
  writer: { save: (rows) => query(rows), remove: (ids) => query(ids.sort()) },
});
createSchemaCache<{ User: User }>({
  types: { User: { writer: { save: (rows) => query(rows), remove: (ids) => query(ids.sort()) } } },
});

// A list is read-only, and a plain DataLoader stands in for its loader.
let team = await users.get('teamId', 1);
team = Object.freeze([]);
// @ts-expect-error: a list is shared
export const mutable: User[] = await users.get('teamId', 1);
const loaders = createLoaders(users);
// @ts-expect-error: a list is shared
export const alsoMutable: User[] = await loaders.teamId.load(1);
type Id = string | number | bigint;
({
  id: new Original<Id, User | null>(async () => []),
  teamId: new Original<Id, readonly User[]>(async () => []),
}) satisfies Loaders<User, typeof keys>;
expectTypeOf(loaders.id).toEqualTypeOf<DataLoader<Id, User | null>>();
loaders.teamId satisfies Original<Id, readonly User[]>;
expectTypeOf(loaders.teamId.load).returns.toEqualTypeOf<Promise<readonly User[]>>();
expectTypeOf(await Promise.all([1].map(loaders.teamId.load))).toEqualTypeOf<(readonly User[])[]>();
expectTypeOf<ReturnType<typeof users.get<'teamId'>>>().toEqualTypeOf<Promise<readonly User[]>>();
const [members, user] = await Promise.all([users.get('teamId', 1), users.get('id', 1)]);
expectTypeOf(members).toEqualTypeOf<readonly User[]>();
expectTypeOf(user).toEqualTypeOf<User | null>();
class Counting extends Original<Id, readonly User[]> {}
new Counting(async () => []) satisfies typeof loaders.teamId;
({ load: async (id) => (id ? team : []) }) satisfies Pick<typeof loaders.teamId, 'load'>;
