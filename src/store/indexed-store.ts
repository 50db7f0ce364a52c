import { parseClock } from '../common/clock.js';
import { type Duration, parseDuration } from '../common/duration.js';
import { KeyloaderError, toError, warn } from '../common/errors.js';
import { checkOptions, choiceOption, countOption, functionOption } from '../common/options.js';
import { Outbox } from '../common/outbox.js';
import { isThenable } from '../common/promises.js';
import { parseKeys } from '../keys/declarations.js';
import type { Key } from '../keys/key.js';
import type { Keys as KeySet, RowIds } from '../keys/keys.js';
import type { KeyDeclarations, KeyName, UniqueKeyName, ValueOfKey } from '../keys/types.js';
import { type RowEntry, Rows } from './rows.js';
import { type Packed, Serializer } from './serialized.js';
import type { IndexedStoreOptions, RemovalCause } from './types.js';

const NAME = 'IndexedStore';
const OPTIONS: readonly (keyof IndexedStoreOptions)[] = [
  'keys',
  'maxEntries',
  'eviction',
  'ttl',
  'expireAfter',
  'now',
  'onRemove',
  'codec',
  'keepEncoded',
  'maxBytes',
];

type Removal = readonly [content: unknown, cause: RemovalCause];

/** A synchronous, bounded container whose rows are found by any of several keys. */
export class IndexedStore<
  Row extends object = object,
  const Keys extends KeyDeclarations<Row> = KeyDeclarations<Row>,
> {
  readonly #keys: KeySet;
  readonly #serializer: Serializer;
  readonly #rows: Rows;
  readonly #now: () => number;
  readonly #onRemove: ((row: object, cause: RemovalCause) => unknown) | undefined;
  readonly #removals = new Outbox<Removal>((removal) => this.#notify(removal));
  #ttlOf: (row: object) => number;
  #warned = false;

  constructor(options: IndexedStoreOptions<Row, Keys>) {
    checkOptions(NAME, options, OPTIONS);
    const given = options as unknown as IndexedStoreOptions;
    this.#keys = parseKeys(NAME, given.keys);
    this.#serializer = new Serializer(NAME, given);
    this.#now = parseClock(`${NAME}: now`, given.now).now;
    this.#onRemove = functionOption(`${NAME}: onRemove`, given.onRemove);
    this.#ttlOf = parseTtl(given.ttl);
    this.#rows = new Rows({
      keys: this.#keys,
      serializer: this.#serializer,
      maxEntries: countOption(`${NAME}: maxEntries`, given.maxEntries, 10_000),
      eviction: choiceOption(`${NAME}: eviction`, given.eviction, ['s3-fifo', 'lru']),
      renewOnAccess:
        choiceOption(`${NAME}: expireAfter`, given.expireAfter, ['write', 'access']) === 'access',
      now: this.#now,
      onRemove: (content, cause) => {
        if (this.#onRemove !== undefined) this.#removals.add([content, cause]);
      },
      runSweep: (step) => {
        step();
        this.#removals.flush();
      },
    });
  }

  /** The rows held. An expired one counts until a read, the sweep or `prune` frees it. */
  get size(): number {
    return this.#rows.table.size;
  }

  /** Stores a row, in place of every row that holds one of its unique values. */
  set(row: Row): void {
    const ids = this.#idsOf(row);
    this.#put(this.#serializer.pack(row), ids);
  }

  /** Stores a row, unless one of its unique values is taken. Says whether it did. */
  add(row: Row): boolean {
    const ids = this.#idsOf(row);
    const free = this.#rows.rivals(ids, this.#now()).length === 0;
    try {
      if (free) this.#put(this.#serializer.pack(row), ids);
    } finally {
      this.#removals.flush();
    }
    return free;
  }

  /** As `set`, for a row that is serialized already. The caller may reuse `bytes`. */
  setEncoded(bytes: Uint8Array | ArrayBuffer): void {
    const packed = this.#serializer.packBytes(bytes);
    this.#put(packed, this.#idsOf(packed.row));
  }

  /** The row with a unique key value. Counts as a use, for eviction and expiry after access. */
  get<By extends UniqueKeyName<Keys>>(by: By, value: ValueOfKey<Row, Keys, By>): Row | undefined {
    return this.#readOne('get', by, value);
  }

  /** As `get`, but counts as no use. */
  peek<By extends UniqueKeyName<Keys>>(by: By, value: ValueOfKey<Row, Keys, By>): Row | undefined {
    return this.#readOne('peek', by, value);
  }

  /** The rows with a key value, in the order they took it. Counts as a use of each. */
  getAll<By extends KeyName<Keys>>(by: By, value: ValueOfKey<Row, Keys, By>): Row[] {
    return this.#readAll('get', by, value);
  }

  /** As `getAll`, but counts as no use. */
  peekAll<By extends KeyName<Keys>>(by: By, value: ValueOfKey<Row, Keys, By>): Row[] {
    return this.#readAll('peek', by, value);
  }

  /** Whether any row has the key value. Counts as no use, and decodes nothing. */
  has<By extends KeyName<Keys>>(by: By, value: ValueOfKey<Row, Keys, By>): boolean {
    const entry = this.#find(this.#keys.get(by), value, this.#now());
    this.#removals.flush();
    return entry !== undefined;
  }

  /** Removes every row with the key value. Says whether there was one. */
  delete<By extends KeyName<Keys>>(by: By, value: ValueOfKey<Row, Keys, By>): boolean {
    const entries = this.#findAll(by, value, this.#now());
    for (const entry of entries) this.#rows.table.remove(entry, 'delete');
    this.#removals.flush();
    return entries.length > 0;
  }

  /** Removes every row. */
  clear(): void {
    this.#rows.clear(this.#now());
    this.#removals.flush();
  }

  /** Changes `maxEntries`, and evicts what no longer fits. */
  resize(maxEntries: number): void {
    const count = countOption(`${NAME}: resize's argument`, maxEntries ?? null, 0);
    const now = this.#now();
    if (count < this.size) this.#rows.prune(now);
    this.#rows.table.resize(count, now);
    this.#removals.flush();
  }

  /** Changes the `ttl`, of the rows held now too. `Infinity` ends expiry. */
  setTtl(ttl: Duration): void {
    const duration = parseDuration(`${NAME}: setTtl's argument`, ttl);
    this.#ttlOf = () => duration;
    this.#rows.setTtl(duration, this.#now());
    this.#removals.flush();
  }

  /** Frees the expired rows now, ahead of the sweep. Gives their number. */
  prune(): number {
    const expired = this.size - this.#rows.prune(this.#now()).length;
    this.#removals.flush();
    return expired;
  }

  /** Most recently used first under `'lru'`. Counts as no use, and the store may change meanwhile. */
  *[Symbol.iterator](): IterableIterator<Row> {
    for (const entry of this.#rows.table.entries()) {
      if (entry.present && this.#now() < entry.expiresAt) yield this.#rowOf(entry.value);
    }
  }

  #idsOf(row: unknown): RowIds {
    return this.#keys.keyed(row, 'BAD_KEY').ids;
  }

  #rowOf(content: unknown): Row {
    return this.#serializer.unpack(content) as Row;
  }

  #put(packed: Packed, ids: RowIds): void {
    this.#rows.put(packed, ids, this.#ttlOf(packed.row as object), this.#now());
    this.#removals.flush();
  }

  #readOne(method: 'get' | 'peek', by: string, value: unknown): Row | undefined {
    const key = this.#keys.get(by);
    if (!key.unique) {
      const message = `${key.label} is not unique, and ${method}() gives one row. Use ${method}All().`;
      throw new KeyloaderError('BAD_KEY', message);
    }
    const now = this.#now();
    const entry = this.#find(key, value, now);
    if (entry === undefined) {
      this.#removals.flush();
      return undefined;
    }
    if (method === 'get') this.#rows.touch(entry, now);
    return this.#rowOf(entry.value);
  }

  #readAll(method: 'get' | 'peek', by: string, value: unknown): Row[] {
    const now = this.#now();
    const entries = this.#findAll(by, value, now);
    if (method === 'get') for (const entry of entries) this.#rows.touch(entry, now);
    try {
      return entries.map((entry) => this.#rowOf(entry.value));
    } finally {
      this.#removals.flush();
    }
  }

  #find(key: Key, value: unknown, now: number): RowEntry | undefined {
    const id = key.idOfGiven(value);
    return id === undefined ? undefined : this.#rows.find(key, id, now);
  }

  #findAll(by: string, value: unknown, now: number): RowEntry[] {
    const key = this.#keys.get(by);
    const id = key.idOfGiven(value);
    return id === undefined ? [] : this.#rows.findAll(key, id, now);
  }

  #notify([content, cause]: Removal): void {
    try {
      const result = this.#onRemove?.(this.#rowOf(content), cause);
      if (isThenable(result)) result.then(undefined, (error) => this.#warn(error));
    } catch (error) {
      this.#warn(error);
    }
  }

  /** A sweep has no caller to throw to, and any other caller's change has succeeded. */
  #warn(thrown: unknown): void {
    if (this.#warned) return;
    this.#warned = true;
    warn(
      `${NAME}: onRemove failed: ${toError(thrown).message} ` +
        '(Catch its errors inside it. Further ones are not reported.)',
    );
  }
}

function parseTtl(ttl: IndexedStoreOptions['ttl'] = Infinity): (row: object) => number {
  if (typeof ttl === 'function') return (row) => parseDuration(`${NAME}: what ttl gives`, ttl(row));
  const duration = parseDuration(`${NAME}: ttl`, ttl);
  return () => duration;
}
