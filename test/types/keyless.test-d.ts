import { type BatchCall, createCache, createLoaders, type NameStats } from 'keyloader';
import DataLoader from 'keyloader/dataloader';
import type { PostgresFeed } from 'keyloader/postgres';
import { expectTypeOf } from 'vitest';

interface Context {
  tenant: string;
}
interface Seat {
  user: number;
  plan: 'free' | 'paid';
}

declare const context: Context;
declare const feed: PostgresFeed;
declare const tiers: (seats: readonly Seat[]) => Promise<(number | Error)[]>;
declare const tags: (ids: string[], call: BatchCall<Context>) => (string[] | undefined)[];

const answers = createCache({
  name: 'Answers',
  scope: (context: Context) => context.tenant,
  feed,
  load: { tiers, tags },
});

// Keys and answers are those of each name's function.
expectTypeOf(answers.get('tiers', { user: 1, plan: 'free' })).toEqualTypeOf<Promise<number>>();
expectTypeOf(answers.get('tags', 'a', { context })).toEqualTypeOf<Promise<string[] | null>>();
expectTypeOf(answers.getMany('tiers', [])).toEqualTypeOf<Promise<(number | Error)[]>>();
expectTypeOf(answers.peek('tags', 'a')).toEqualTypeOf<string[] | null | undefined>();
expectTypeOf(answers.stats().names).toEqualTypeOf<Record<string, NameStats>>();
// @ts-expect-error: no such name
answers.get('tier', { user: 1, plan: 'free' });
// @ts-expect-error: another name's key
answers.get('tiers', 'a');
// @ts-expect-error: not its context
answers.get('tags', 'a', { context: 1 });
// @ts-expect-error: it has no rows
answers.set({ id: 1 });

const loaders = createLoaders(answers, { context });
expectTypeOf(loaders.tags.load('a')).toEqualTypeOf<Promise<string[] | null>>();
// @ts-expect-error: another name's key
loaders.tiers.load('a');

// A drop-in loader keeps its own types, under any name.
const bare = createCache({ name: 'Answers', scope: 'global' });
for (const cache of [bare, answers]) {
  const loader = new DataLoader(tiers, { shared: { cache, by: 'other', context } });
  expectTypeOf(loader.load).toEqualTypeOf<(key: Seat) => Promise<number>>();
}

// The context reaches a function that is written in place.
const inPlace = createCache({
  name: 'Answers',
  scope: (context: Context) => context.tenant,
  load: { whose: (ids: readonly number[], call) => ids.map(() => call.context.tenant) },
});
expectTypeOf(inPlace.get('whose', 1)).toEqualTypeOf<Promise<string>>();

// With keys or without, a mistake is shown at its option.
createCache({
  name: 'Answers',
  scope: 'global',
  // @ts-expect-error: no duration
  ttl: true,
});
createCache({
  name: 'Seat',
  keys: { user: true },
  scope: 'global',
  load: async (): Promise<Seat[]> => [],
  // @ts-expect-error: no number
  maxEntries: '5',
});
createCache({
  name: 'Seat',
  keys: { user: true },
  scope: 'global',
  load: async (): Promise<Seat[]> => [],
  // @ts-expect-error: no such option
  timeToLive: 5,
});
createCache({
  name: 'Seat',
  keys: { user: true },
  scope: 'global',
  load: async (): Promise<Seat[]> => [],
  // @ts-expect-error: a cache with keys takes a table
  feed,
});
createCache({
  name: 'Seat',
  keys: { user: true },
  scope: 'global',
  load: { user: async (): Promise<Seat[]> => [] },
  // @ts-expect-error: no writer
  writer: 5,
});
createCache({
  name: 'Seat',
  keys: {
    user: true,
    // @ts-expect-error: no boolean
    plan: { unique: 'no' },
  },
  scope: 'global',
  load: { user: async (): Promise<Seat[]> => [] },
});
// @ts-expect-error: a cache with no keys takes the whole feed
createCache({ name: 'Answers', scope: 'global', feed: feed.table('seats') });
// @ts-expect-error: no writer without keys
createCache({ name: 'Answers', scope: 'global', writer: { save() {}, remove() {} } });
