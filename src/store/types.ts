import type { Duration } from '../common/duration.js';
import type { KeyDeclarations } from '../keys/types.js';
import type { Eviction } from './eviction.js';

export interface IndexedStoreOptions<
  Row extends object = object,
  Keys extends KeyDeclarations<Row> = KeyDeclarations<Row>,
> {
  /** The keys by which a row is found: `{ id: true, userId: { unique: false } }`. */
  keys: Keys;
  /** The most rows held, or `Infinity`. Default: 10,000. */
  maxEntries?: number;
  /** Default: `'s3-fifo'`. */
  eviction?: Eviction;
  /** How long a row is kept. A function is asked once, as the row enters. Default: no limit. */
  ttl?: Duration | ((row: Row) => Duration);
  /** With `'access'`, `get` and `getAll` start the `ttl` again. Default: `'write'`. */
  expireAfter?: 'write' | 'access';
  /** The time in milliseconds. Default: a monotonic clock. */
  now?: () => number;
  /** Hears of each row that left, once the change is complete. It may use the store. */
  onRemove?: (row: Row, cause: RemovalCause) => void;
  /** Turns rows into bytes and back, for `setEncoded`, `keepEncoded` and `maxBytes`. */
  codec?: RowCodec<Row>;
  /** Holds bytes in place of rows, and decodes them on demand. Default: `false`. */
  keepEncoded?: boolean;
  /** Bounds the encoded size of all rows together. Default: no limit. */
  maxBytes?: number;
}

export type RemovalCause = 'delete' | 'clear' | 'replace' | 'displace' | 'expire' | 'evict';

export interface RowCodec<Row> {
  encode(row: Row): Uint8Array;
  /** Gets a Buffer of its own, which fills its ArrayBuffer exactly. */
  decode(bytes: Uint8Array): Row;
}
