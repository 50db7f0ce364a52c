import { isObject } from '../common/objects.js';
import { badOption } from '../common/options.js';
import type { Observer } from '../load/hooks.js';
import type { Memory } from '../memory/memory.js';
import type { Upstream } from '../memory/upstream.js';

declare const brand: unique symbol;

/** A table whose commits invalidate a cache: see `postgresFeed`. */
export interface FeedTable {
  /** Only this library makes feeds. */
  readonly [brand]: true;
  /** @internal Called once by each cache, with all of its tables, which may be of several feeds. */
  link(memory: Memory, tables: readonly FeedTable[]): FeedLink;
}

/** A whole feed, as a cache with no keys takes it: see `postgresFeed`. */
export interface Feed {
  /** For a cache with keys. */
  table(name: string): FeedTable;
  /** @internal What a cache lists that has no table of its own. */
  noTable(): FeedTable;
}

/** @internal One cache's side of its feeds. */
export interface FeedLink extends Upstream, Observer {
  /** Milliseconds since the latest poll that it is up to date with began. */
  readonly lag: number;
  close(): void;
}

/** @internal */
export function parseFeedTables(where: string, given: unknown): FeedTable[] {
  if (given === undefined) return [];
  const tables = [given].flat() as FeedTable[];
  // A string has a method of that name too.
  const isTable = (it: FeedTable): boolean => isObject(it) && typeof it.link === 'function';
  if (tables.length > 0 && tables.every(isTable)) return tables;
  throw badOption(where, `what feed.table('name') returns, or an array of those`, given);
}

/** @internal */
export function parseFeeds(where: string, given: unknown): FeedTable[] {
  if (given === undefined) return [];
  const feeds = [given].flat() as Feed[];
  if (feeds.length > 0 && feeds.every((feed) => typeof feed?.noTable === 'function'))
    return feeds.map((feed) => feed.noTable());
  const wanted = "the feed itself in a cache with no keys, whose tables feed.watch('name') names";
  throw badOption(where, wanted, given);
}
