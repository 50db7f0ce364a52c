import { createCache, IndexedStore, type ReadOptions } from 'keyloader';
import { TTL_MS } from '../contenders/contender.js';
import { range, sum } from '../harness/statistics.js';

type Row = { readonly id: number; readonly group: number };
type Context = { readonly tenant: number };

/** As many operations as the size. It gives the sum of the ids that it dealt with. */
export interface Pass {
  /** Not timed. */
  prepare?(): unknown;
  run(): number | Promise<number>;
}

type MakePass = (ids: readonly number[]) => Pass | Promise<Pass>;

/** The same work for keyloader and for a Map. Each gets the ids from 1 to the size, shuffled. */
export interface Case {
  readonly size: number;
  readonly keyloader: MakePass;
  readonly map: MakePass;
}

export const CASES = {
  'Entities: a hit': {
    size: 10_000,
    async keyloader(ids) {
      const cache = cacheOf(ids.length);
      await cache.getMany('id', range(ids.length, 1));
      return { run: () => total(ids, (id) => cache.resolve('id', id) as Row) };
    },
    map: (ids) => mapLookups(ids),
  },

  'Entities: a miss that evicts': {
    size: 10_000,
    keyloader(ids) {
      const cache = cacheOf(ids.length);
      return churn(ids, (batch) => cache.getMany('id', batch));
    },
    map(ids) {
      const rows = new Map<number, Row>();
      return churn(ids, async (batch) =>
        batch.map((id) => {
          rows.delete(id - ids.length);
          return rows.set(id, rowOf(id)).get(id);
        }),
      );
    },
  },

  'Keys in a call': {
    size: 1000,
    keyloader(ids) {
      const cache = cacheOf(ids.length);
      return {
        prepare: () => cache.invalidateAll(),
        run: async () => sumOfIds(await cache.getMany('id', ids)),
      };
    },
    map: (ids) => ({
      async run() {
        const rows = new Map<number, Row>();
        for (const row of await Promise.all(ids.map(loadRow))) rows.set(row.id, row);
        return total(ids, (id) => rows.get(id));
      },
    }),
  },

  'Argument sets of one entity': {
    size: 1000,
    keyloader: (ids) => copies(cacheOf(ids.length), ids, (id) => ({ args: { variant: id } })),
    map: (ids) => mapCopies(ids, (id) => JSON.stringify({ variant: id })),
  },

  Scopes: {
    size: 1000,
    keyloader(ids) {
      const cache = cacheOf(ids.length, (context) => context.tenant);
      return copies(cache, ids, (tenant) => ({ context: { tenant } }));
    },
    map: (ids) => mapCopies(ids, String),
  },

  'Waiters on one key': {
    size: 1000,
    keyloader(ids) {
      const cache = cacheOf(1);
      return {
        prepare: () => cache.invalidateAll(),
        run: () => waitAll(ids, () => cache.get('id', 1, { context: { tenant: 0 } })),
      };
    },
    map: (ids) => ({
      run() {
        const inFlight = new Map([[1, loadRow(1)]]);
        return waitAll(ids, async () => inFlight.get(1));
      },
    }),
  },

  'IndexedStore, one group: insert': {
    size: 10_000,
    keyloader: (ids) => inserts(ids, storeOf(ids.length), (store, row) => store.set(row)),
    map: (ids) => inserts(ids, new Map<number, Row>(), (map, row) => map.set(row.id, row)),
  },

  'IndexedStore, one group: lookup by id': {
    size: 10_000,
    keyloader(ids) {
      const store = fillStore(storeOf(ids.length), ids.length);
      return { run: () => total(ids, (id) => store.get('id', id)) };
    },
    map: (ids) => mapLookups(ids),
  },

  'IndexedStore, one group: each row of getAll': {
    size: 10_000,
    keyloader(ids) {
      const store = fillStore(storeOf(ids.length), ids.length);
      return { run: () => sumOfIds(store.getAll('group', 1)) };
    },
    map(ids) {
      const rows = fillMap(new Map(), ids.length);
      return { run: () => sumOfIds([...rows.values()]) };
    },
  },

  'IndexedStore, one group: removal': {
    size: 10_000,
    keyloader(ids) {
      const store = storeOf(ids.length);
      return removals(
        ids,
        () => fillStore(store, ids.length),
        (id) => store.delete('id', id),
      );
    },
    map(ids) {
      const rows = new Map<number, Row>();
      return removals(
        ids,
        () => fillMap(rows, ids.length),
        (id) => rows.delete(id),
      );
    },
  },
} satisfies Record<string, Case>;

export type CaseName = keyof typeof CASES;

const rowOf = (id: number): Row => ({ id, group: 1 });
const loadRow = async (id: number): Promise<Row> => rowOf(id);

function cacheOf(maxEntries: number, scope: 'global' | ((context: Context) => number) = 'global') {
  return createCache<Row, { id: true }, Context>({
    name: 'Row',
    keys: { id: true },
    scope,
    load: async (ids) => ids.map((id) => rowOf(id as number)),
    maxEntries,
    ttl: TTL_MS,
  });
}

function storeOf(maxEntries: number) {
  const keys = { id: true, group: { unique: false } } as const;
  return new IndexedStore<Row, typeof keys>({ keys, maxEntries });
}

function fillStore(store: ReturnType<typeof storeOf>, size: number) {
  for (let id = 1; id <= size; id++) store.set(rowOf(id));
  return store;
}

function fillMap(rows: Map<number, Row>, size: number) {
  for (let id = 1; id <= size; id++) rows.set(id, rowOf(id));
  return rows;
}

function total(ids: readonly number[], read: (id: number) => Row | undefined): number {
  let result = 0;
  for (const id of ids) result += (read(id) as Row).id;
  return result;
}

function sumOfIds(rows: readonly unknown[]): number {
  return rows.reduce((result: number, row) => result + (row as Row).id, 0);
}

function mapLookups(ids: readonly number[]): Pass {
  const rows = fillMap(new Map(), ids.length);
  return { run: () => total(ids, (id) => rows.get(id)) };
}

/** Each pass loads ids that are new, a hundred at a time, into a cache that the last one filled. */
function churn(ids: readonly number[], load: (batch: number[]) => Promise<unknown[]>): Pass {
  let offset = 0;
  return {
    async run() {
      let result = 0;
      for (let at = 0; at < ids.length; at += 100) {
        const batch = range(Math.min(100, ids.length - at), offset + at + 1);
        result += sumOfIds(await load(batch)) - offset * batch.length;
      }
      offset += ids.length;
      return result;
    },
  };
}

/** Loads one entity in each of many places, hits each copy, and invalidates them all at once. */
function copies(
  cache: ReturnType<typeof cacheOf>,
  ids: readonly number[],
  readOf: (id: number) => ReadOptions<Context>,
): Pass {
  return {
    async run() {
      for (const id of ids) await cache.get('id', 1, readOf(id));
      const result = sum(ids.map((id) => id * (cache.resolve('id', 1, readOf(id)) as Row).id));
      await cache.invalidate('id', 1);
      return result + cache.stats().size;
    },
  };
}

function mapCopies(ids: readonly number[], nameOf: (id: number) => string): Pass {
  const rows = new Map<string, Row>();
  return {
    async run() {
      for (const id of ids) rows.set(nameOf(id), await loadRow(1));
      const result = sum(ids.map((id) => id * (rows.get(nameOf(id)) as Row).id));
      for (const name of rows.keys()) rows.delete(name);
      return result + rows.size;
    },
  };
}

async function waitAll(ids: readonly number[], wait: () => Promise<unknown>): Promise<number> {
  const rows = await Promise.all(ids.map(wait));
  return sum(ids.map((id, at) => id * (rows[at] as Row).id));
}

function inserts<Container extends { clear(): void; size: number }>(
  ids: readonly number[],
  container: Container,
  insert: (container: Container, row: Row) => unknown,
): Pass {
  const rows = ids.map(rowOf);
  return {
    prepare: () => container.clear(),
    run() {
      for (const row of rows) insert(container, row);
      return (container.size * (container.size + 1)) / 2;
    },
  };
}

function removals(ids: readonly number[], prepare: () => unknown, remove: (id: number) => boolean) {
  return { prepare, run: () => ids.reduce((result, id) => (remove(id) ? result + id : result), 0) };
}
