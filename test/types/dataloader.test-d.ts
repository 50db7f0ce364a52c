import Original from 'dataloader';
import { type BatchCall, createCache, createLoaders } from 'keyloader';
import DataLoader from 'keyloader/dataloader';
import { expectTypeOf } from 'vitest';

interface User {
  id: number;
  email: string;
  teamId: number;
}
interface Context {
  tenant: string;
}

declare const usersById: (ids: readonly number[]) => Promise<(User | Error)[]>;
declare const context: Context;

const users = createCache({
  name: 'User',
  keys: { id: true, email: { ignoreCase: true }, teamId: { unique: false } },
  scope: (context: Context) => context.tenant,
  load: async (): Promise<User[]> => [],
});
const shared = { cache: users, by: 'id', context };

// Without `shared`, the types are those of dataloader, and each class stands in for the other.
const plain = new DataLoader(usersById);
expectTypeOf(plain).toEqualTypeOf<DataLoader<number, User, number>>();
expectTypeOf(plain.load).toEqualTypeOf(new Original(usersById).load);
expectTypeOf(plain.loadMany).toEqualTypeOf(new Original(usersById).loadMany);
plain satisfies Original<number, User>;
new Original(usersById) satisfies DataLoader<number, User>;
DataLoader satisfies typeof Original;
expectTypeOf<DataLoader.BatchLoadFn<1, 2>>().toEqualTypeOf<Original.BatchLoadFn<1, 2>>();
expectTypeOf<DataLoader.CacheMap<1, 2>>().toEqualTypeOf<Original.CacheMap<1, 2>>();
expectTypeOf<Original.Options<1, 2, 3>>().toExtend<DataLoader.Options<1, 2, 3>>();
expectTypeOf<ConstructorParameters<typeof DataLoader<1, 2>>[0]>().toEqualTypeOf<
  Original.BatchLoadFn<1, 2>
>();
expectTypeOf(new DataLoader(usersById, { cacheKeyFn: (id) => `${id}` })).toEqualTypeOf<
  DataLoader<number, User, string>
>();
new DataLoader<number, string>(async (ids) => ids.map((id) => id.toFixed()), { cache: false });
// @ts-expect-error The keys are numbers.
plain.load('1');
// @ts-expect-error The values are users.
plain.prime(1, 'ada');
// @ts-expect-error A batch function must not change its keys.
new DataLoader(async (ids: number[]) => ids);
// @ts-expect-error Without `shared` there is no second argument.
new DataLoader(async (ids: readonly number[], _call: BatchCall) => ids);

// With `shared` they stay the same, and the batch function may take the call.
expectTypeOf(new DataLoader(usersById, { shared })).toEqualTypeOf(plain);
new DataLoader(
  (ids: readonly number[], call) => {
    expectTypeOf(call.signal).toEqualTypeOf<AbortSignal>();
    return usersById(ids);
  },
  { shared },
);
new DataLoader((ids: readonly number[], _call: BatchCall<Context>) => usersById(ids), { shared });
// @ts-expect-error `by` is required.
new DataLoader(usersById, { shared: { cache: users } });
// @ts-expect-error A Map is no cache.
new DataLoader(usersById, { shared: { cache: new Map(), by: 'id' } });
// @ts-expect-error There is no such option.
new DataLoader(usersById, { shared: { cache: users, by: 'id', contxt: context } });

class UserLoader extends DataLoader<number, User> {
  constructor() {
    super(usersById, { shared });
  }
}
expectTypeOf(new UserLoader().clear(1)).toEqualTypeOf<UserLoader>();

const loaders = createLoaders(users, { context });
expectTypeOf(loaders.id.load('1')).toEqualTypeOf<Promise<User | null>>();
expectTypeOf(loaders.teamId.load(1)).toEqualTypeOf<Promise<readonly User[]>>();
loaders.email satisfies Pick<Original<string, User | null>, 'load'>;
// @ts-expect-error There is no such key.
loaders.emial;
// @ts-expect-error A Date is no id.
loaders.id.load(new Date());
// @ts-expect-error The context lacks its tenant.
createLoaders(users, { context: {} });
