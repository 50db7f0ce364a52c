import type { FeedLink } from '../cache/feed.js';
import { now } from '../common/clock.js';
import { KeyloaderError } from '../common/errors.js';
import { show, suggest } from '../common/options.js';
import type { Key } from '../keys/key.js';
import type { Observation } from '../load/hooks.js';
import type { View } from '../load/view.js';
import type { Memory } from '../memory/memory.js';
import { bothOf } from '../memory/upstream.js';
import type { Database, Member } from './database.js';
import { FollowedTable } from './followed-table.js';
import { feedError } from './log.js';
import { LoadObservation } from './observe/observation.js';
import { Verdicts } from './observe/verdicts.js';
import type { TableSettings } from './options.js';

/** What `feed.table` gives. */
export interface ListedTable {
  readonly database: Database;
  /** Undefined for a cache with no keys, which has no table of its own. */
  readonly settings: TableSettings | undefined;
}

/** Joins a cache to the feeds of its tables. */
export class CacheLink implements FeedLink, Member {
  readonly tables: FollowedTable[] = [];
  private readonly databases: readonly Database[];
  private readonly verdicts: Verdicts;
  private readonly linkedAt = now();
  /** An outage is reported once, however many polls it fails. */
  private readonly inOutage = new Set<Database>();
  /** Whether a table's commits are known to go unlogged. */
  private isBroken = false;

  constructor(
    private readonly memory: Memory,
    listed: readonly ListedTable[],
  ) {
    const trusted = trustedKeys(memory, listed);
    const related = new Set(
      listed.flatMap(({ settings }) => (settings?.isRelated ? [...settings.columns.keys()] : [])),
    );
    this.databases = [...new Set(listed.map(({ database }) => database))];
    try {
      for (const { database, settings } of listed)
        if (settings) this.tables.push(new FollowedTable(memory, database, settings, related));
    } catch (error) {
      this.close();
      throw error;
    }
    this.verdicts = new Verdicts(memory, this.tables, trusted);
    this.isBroken = this.tables.some(({ problem }) => problem !== undefined);
    for (const database of this.databases) database.members.add(this);
  }

  get lag(): number {
    const began = Math.min(...this.databases.map(({ poller }) => poller.began));
    return Math.round(now() - Math.max(began, this.linkedAt));
  }

  isBehind(): boolean {
    let behind = this.isBroken;
    for (const { poller } of this.databases) {
      // Only a poll can find it mended.
      if (this.isBroken) poller.request();
      behind = poller.isBehind() || behind;
    }
    return behind;
  }

  catchUp(since: number, written: number): Promise<unknown> | undefined {
    let wait: Promise<unknown> | undefined;
    for (const { poller } of this.databases) wait = bothOf(wait, poller.catchUp(since, written));
    return wait;
  }

  observe(view: View, version: number): Observation {
    return new LoadObservation(this.verdicts, this.databases, view.key, version);
  }

  problemIn(database: Database): string | undefined {
    const table = this.tables.find((each) => each.database === database && each.problem);
    return table && `${this.memory.settings.name}: ${table.problem}`;
  }

  polled(database: Database, failure: KeyloaderError | undefined): void {
    const problem = this.problemIn(database);
    this.isBroken = this.tables.some((table) => table.problem !== undefined);
    if (failure === undefined && problem === undefined) this.inOutage.delete(database);
    else if (!this.inOutage.has(database)) {
      this.inOutage.add(database);
      this.error(failure ?? feedError(problem as string));
    }
  }

  error(error: unknown): void {
    this.memory.events.error(error);
  }

  close(): void {
    for (const table of this.tables) table.close();
    for (const database of this.databases) database.members.delete(this);
  }
}

function trustedKeys({ settings }: Memory, listed: readonly ListedTable[]): Set<Key> {
  const { readable } = settings.keys;
  const known = readable.map(({ name }) => name);
  const names = listed
    .map((each) => each.settings?.trust)
    .flatMap((trust) => (trust === true ? known : trust || []));
  for (const name of names) {
    if (known.includes(name)) continue;
    throw new KeyloaderError(
      'BAD_CONFIG',
      `${settings.name}: trust names ${show(name)}, which is no key, aggregate or connection of it. ${suggest(String(name), known)}`,
    );
  }
  return new Set(readable.filter(({ name }) => names.includes(name)));
}
