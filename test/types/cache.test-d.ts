import type DataLoader from 'dataloader';
import { type BatchCall, createCache } from 'keyloader';
import { expectTypeOf } from 'vitest';

interface User {
  id: number;
  email: string;
  orgId: number;
  handle: string;
  joined: Date;
  address: { city: string } | null;
}
interface Context {
  tenantId: string;
}
declare const usersById: DataLoader.BatchLoadFn<number, User>;
declare const usersByEmail: (emails: readonly string[]) => Promise<User[]>;
declare const row: User;

const users = createCache({
  name: 'User',
  scope: (context: Context) => context.tenantId,
  keys: {
    id: true,
    email: { ignoreCase: true },
    joined: true,
    handle: { fields: ['orgId', 'handle'] },
    city: { fields: ['address.city'], unique: false },
    day: { extract: (user: User) => user.joined, unique: false },
  },
  load: { id: usersById, email: usersByEmail },
  ttl: (user) => user.orgId,
  bypass: (context) => context.tenantId === '',
});

// Results follow from the batch functions and the keys.
expectTypeOf(users.get('id', '1')).toEqualTypeOf<Promise<User | null>>();
expectTypeOf(users.get('handle', [1, 'ann'])).toEqualTypeOf<Promise<User | null>>();
expectTypeOf(users.get('city', 'Oslo')).toEqualTypeOf<Promise<readonly User[]>>();
expectTypeOf(users.getMany('email', ['a'])).toEqualTypeOf<Promise<(User | null | Error)[]>>();
expectTypeOf(users.resolve('id', 1n)).toEqualTypeOf<User | null | Promise<User | null>>();
expectTypeOf(users.peek('day', new Date())).toEqualTypeOf<readonly User[] | undefined>();
users.get('handle', { orgId: 1, handle: 'ann' }, { context: { tenantId: 'a' } });
users.invalidateEntity({ id: 1 });
users.on('change', ({ after }) => expectTypeOf(after).toEqualTypeOf<User | undefined>());

// @ts-expect-error: no such key
users.get('emial', 'a');
// @ts-expect-error: no such key
users.invalidate('emial', 'a');
// @ts-expect-error: not a key value
users.get('id', null);
// @ts-expect-error: the field is a Date
users.get('joined', 5);
// @ts-expect-error: a composite needs all its parts
users.get('handle', [1]);
// @ts-expect-error: a composite needs all its parts
users.get('handle', { orgId: 1 });
// @ts-expect-error: not the context
users.get('id', 1, { context: { tenant: 'a' } });
// @ts-expect-error: set takes a whole row
users.set({ id: 1 });
// @ts-expect-error: a write names one entity
users.remove('city', 'Oslo');
// @ts-expect-error: a list is shared
users.peek('city', 'Oslo')?.push(row);
// @ts-expect-error: scope is required
createCache({ name: 'User', keys: { id: true }, load: usersById });
// @ts-expect-error: no such option
createCache({ name: 'User', scope: 'global', keys: { id: true }, tll: 5 });

// One batch function for all keys, which also gives the context's type.
const posts = createCache({
  name: 'Post',
  scope: 'global',
  keys: { id: true, authorId: { unique: false } },
  load: async (_values, call: BatchCall<Context>) => [{ id: 1, authorId: call.context.tenantId }],
});
expectTypeOf(posts.get('authorId', 1)).toEqualTypeOf<
  Promise<readonly { id: number; authorId: string }[]>
>();

// With no batch function, the row's type is given.
const keys = { id: true, orgId: { unique: false } } as const;
const members = createCache<User, typeof keys, Context>({ name: 'Member', scope: 'global', keys });
expectTypeOf(members.get('orgId', 1)).toEqualTypeOf<Promise<readonly User[]>>();

// With the row's type alone, the keys are not known, and a result is taken for one entity.
const loose = createCache<User>({ name: 'User', scope: 'global', keys: { id: true } });
expectTypeOf(loose.get('id', 1)).toEqualTypeOf<Promise<User | null>>();
loose.get('handle', [1, 'ann']);
createCache<User>({
  name: 'User',
  keys: { id: true },
  scope: (context: Context) => context.tenantId,
  bypass: (context: Context) => context.tenantId === '',
});
