import {
  type Duration,
  parseDuration,
  parseFiniteDuration,
  parsePositiveDuration,
} from '../common/duration.js';
import { KeyloaderError } from '../common/errors.js';
import { isPlainObject } from '../common/objects.js';
import { badOption, checkOptions } from '../common/options.js';

/** A pg pool, PGlite, or one line around another driver. Each call is one statement. */
export interface Queryable {
  /** Runs a statement whose parameters are `$1`, `$2` and so on. */
  query(text: string, values: string[]): PromiseLike<{ readonly rows: ArrayLike<unknown> }>;
}

/** Which database a feed follows, and how closely. */
export interface PostgresFeedOptions {
  /** It must reach the primary, outside any transaction. Beside a pg pool, the feed opens its own connection. */
  db: Queryable;
  /** Where the log and its functions live. Default: `'keyloader'`. */
  logSchema?: string;
  /**
   * Lets a hit skip the wait for others' commits if a poll began this recently. Default: `0`, with
   * which no request gets anything older than the database had when it first read.
   */
  maxLag?: Duration;
  /** The longest time between polls. Default: `'100ms'` with a `maxLag`, and else a tenth of `retention`. */
  interval?: Duration;
  /** The drivers that the feed cannot find by itself, as in a bundle: the `pg` module, or `PGlite`. */
  drivers?: readonly object[];
  /** How long the log is kept. A process that is further behind empties its caches. Default: `'10m'`. */
  retention?: Duration;
}

/** Where a table is, and which of its columns hold the keys' fields. */
export interface FeedTableOptions {
  /** Default: the first on the `search_path` that has such a table. */
  schema?: string;
  /** The column of a key's field, where that is neither its name nor its snake_case. Null if it has none. */
  columns?: Readonly<Record<string, string | null>>;
  /** For a table that only bears on the rows, such as a join table: the column of each field that it has. */
  related?: Readonly<Record<string, string>>;
  /**
   * Stores the answers of loads whose reads the feed cannot follow: all of the type's, or those of these
   * keys, aggregates and connections. What it cannot see is left to the `ttl`.
   */
  trust?: boolean | readonly string[];
}

/** @internal */
export interface FeedSettings {
  readonly db: Queryable;
  readonly logSchema: string;
  readonly interval: number;
  readonly maxLag: number;
  readonly retention: number;
  readonly drivers: readonly object[];
}

/** @internal */
export interface TableName {
  readonly schema: string | null;
  readonly name: string;
}

/** @internal What `table()` was given, checked. */
export interface TableSettings extends TableName {
  readonly isRelated: boolean;
  /** By field: `columns` or `related`. */
  readonly columns: ReadonlyMap<string, string | null>;
  readonly trust: boolean | readonly string[];
}

/** @internal An idle process polls as often as it prunes. */
export const PRUNES_PER_RETENTION = 10;

const FEED_OPTIONS = ['db', 'logSchema', 'interval', 'maxLag', 'retention', 'drivers'];

/** @internal */
export function parseFeedOptions(options: PostgresFeedOptions): FeedSettings {
  checkOptions('postgresFeed', options, FEED_OPTIONS);
  const at = (option: string): string => `postgresFeed: ${option}`;
  const { db, drivers = [] } = options;
  if (typeof db?.query !== 'function') {
    throw badOption(at('db'), 'an object with query(text, values), such as a pg pool', db);
  }
  if (!Array.isArray(drivers)) throw badOption(at('drivers'), 'an array, such as [pg]', drivers);
  const maxLag = parseDuration(at('maxLag'), options.maxLag ?? 0);
  const retention = parseFiniteDuration(at('retention'), options.retention ?? '10m');
  if (retention === 0) throw badOption(at('retention'), 'longer than 0', options.retention);
  const usual = maxLag > 0 ? '100ms' : retention / PRUNES_PER_RETENTION;
  const interval = parsePositiveDuration(at('interval'), options.interval ?? usual);
  const logSchema = checkName(at('logSchema'), options.logSchema ?? 'keyloader');
  return { db, logSchema, interval, maxLag, retention, drivers };
}

/** @internal */
export function parseTableName(
  method: string,
  given: string,
  options: Pick<FeedTableOptions, 'schema'>,
  known = ['schema'],
): TableName {
  const name = checkName(`${method}: name`, given);
  const where = `${method}(${JSON.stringify(name)})`;
  checkOptions(where, options, known);
  const { schema } = options;
  return { name, schema: schema === undefined ? null : checkName(`${where}: schema`, schema) };
}

/** @internal Names a table in messages, and tells it from others. */
export function labelOf({ schema, name }: TableName): string {
  return (schema === null ? [name] : [schema, name]).map((part) => JSON.stringify(part)).join('.');
}

/** @internal */
export function parseTableOptions(given: string, options: FeedTableOptions): TableSettings {
  const table = parseTableName('feed.table', given, options, [
    'schema',
    'columns',
    'related',
    'trust',
  ]);
  const where = `feed.table(${JSON.stringify(table.name)})`;
  const { trust = false } = options;
  if (typeof trust !== 'boolean' && !Array.isArray(trust)) {
    throw badOption(`${where}: trust`, `true, or names such as ['latest']`, trust);
  }
  const isRelated = options.related !== undefined;
  if (isRelated && options.columns !== undefined) {
    const message = `${where} has both columns and related. Keep related for a table that does not hold the rows.`;
    throw new KeyloaderError('BAD_CONFIG', message);
  }
  const option = isRelated ? 'related' : 'columns';
  const { [option]: byField = {} } = options;
  if (!isPlainObject(byField)) {
    throw badOption(`${where}: ${option}`, `an object such as { shopId: 'store_id' }`, byField);
  }
  const columns = new Map(
    Object.entries(byField).map(([field, column]) => [
      field,
      column === null && !isRelated ? null : checkName(`${where}: ${option}.${field}`, column),
    ]),
  );
  return { ...table, isRelated, columns, trust };
}

function checkName(where: string, name: unknown): string {
  if (typeof name === 'string' && name !== '' && !name.includes('\0')) return name;
  throw badOption(where, 'a name as PostgreSQL has it, without quotes', name);
}
