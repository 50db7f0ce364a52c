import { IndexedStore, type RemovalCause } from 'keyloader';
import { expectTypeOf } from 'vitest';

interface Session {
  id: string;
  userId: number;
  device: string;
  startedAt: Date;
}

const keys = {
  id: true,
  userId: { unique: false },
  device: { fields: ['userId', 'device'] },
  startedAt: { unique: false },
} as const;
const sessions = new IndexedStore<Session, typeof keys>({ keys, ttl: '30m' });

expectTypeOf(sessions.get('id', 'a')).toEqualTypeOf<Session | undefined>();
expectTypeOf(sessions.peek('device', [1, 'phone'])).toEqualTypeOf<Session | undefined>();
expectTypeOf(sessions.getAll('userId', 1)).toEqualTypeOf<Session[]>();
expectTypeOf(sessions.peekAll('device', { userId: 1, device: 'phone' })).toEqualTypeOf<Session[]>();
expectTypeOf([...sessions]).toEqualTypeOf<Session[]>();

// @ts-expect-error: no such key
sessions.getAll('userID', 1);
// @ts-expect-error: a non-unique key has no single row
sessions.get('userId', 1);
// @ts-expect-error: a part of the composite is missing
sessions.has('device', [1]);
// @ts-expect-error: the key's values are dates
sessions.delete('startedAt', true);
// @ts-expect-error: not a whole row
sessions.set({ id: 'a' });
// @ts-expect-error: text is not bytes
sessions.setEncoded('{}');
// @ts-expect-error: resize() changes the bound
sessions.size = 1;

// The row type is inferred from a callback or a codec, and the keys from their declaration.
const inferred = new IndexedStore({
  keys: { id: true, userId: { unique: false } },
  codec: {
    encode: (session: Session) => Buffer.from(JSON.stringify(session)),
    decode: (bytes: Buffer): Session => JSON.parse(bytes.toString()),
  },
  onRemove(session, cause) {
    expectTypeOf(session).toEqualTypeOf<Session>();
    expectTypeOf(cause).toEqualTypeOf<RemovalCause>();
  },
});
expectTypeOf(inferred.get('id', 'a')).toEqualTypeOf<Session | undefined>();
// @ts-expect-error: a non-unique key has no single row
inferred.peek('userId', 1);

// With the row type alone, rows are typed and key names are checked at run time.
const loose = new IndexedStore<Session>({ keys });
expectTypeOf(loose.get('id', 'a')).toEqualTypeOf<Session | undefined>();

// @ts-expect-error: keys are required
new IndexedStore({});
// @ts-expect-error: no such policy
new IndexedStore({ keys, eviction: 'lfu' });
