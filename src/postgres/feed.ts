import type { FeedTable } from '../cache/feed.js';
import { KeyloaderError, toError } from '../common/errors.js';
import { Database, databases } from './database.js';
import { checkDriver, importPGlite, observeDrivers, patchDrivers } from './drivers/index.js';
import { problemOf } from './followed-table.js';
import { CacheLink, type ListedTable } from './link.js';
import { feedError, sqlStateOf } from './log.js';
import {
  type FeedSettings,
  type FeedTableOptions,
  type PostgresFeedOptions,
  parseFeedOptions,
  parseTableName,
  parseTableOptions,
} from './options.js';
import type { Server } from './replies.js';
import { installSql, uninstallSql } from './sql/install.js';

/** The SQLSTATEs by which an installation finds that another came between, or has deadlocked with a poll. */
const OVERTAKEN = ['42P06', '42723', '42P07', '42710', '40001', '40P01'];
/** Of those that run together, at least one succeeds with each try. */
const INSTALL_TRIES = 20;

/** By SQLSTATE. */
const INSTALL_FIXES: Readonly<Record<string, string>> = {
  '42501':
    ' Run it as the owner of the tables, with EXECUTE on the functions of logSchema, or put feed.sql() in a migration.',
  '25006':
    ' Run it on the primary with default_transaction_read_only off, or put feed.sql() in a migration.',
};

/**
 * Invalidates caches by PostgreSQL's own commits, whoever made them. Triggers write each change's
 * key values to a log, which every process polls. The feed sees which tables each load reads, so
 * joins need no declaring.
 *
 * @example
 * ```ts
 * import { createCache } from 'keyloader';
 * import { postgresFeed } from 'keyloader/postgres';
 *
 * const feed = postgresFeed({ db: pool });
 * const users = createCache({
 *   name: 'User',
 *   keys: { id: true },
 *   scope: 'global',
 *   load: usersById,
 *   feed: feed.table('users'),
 * });
 * feed.watch('teams'); // usersById joins it
 * await feed.install();
 * await feed.ready();
 * ```
 */
export function postgresFeed(options: PostgresFeedOptions): PostgresFeed {
  return new PostgresFeed(parseFeedOptions(options));
}

/** Follows one database for any number of caches. `postgresFeed` makes one. */
export class PostgresFeed {
  readonly #settings: FeedSettings;
  readonly #database: Database;

  /** @internal */
  constructor(settings: FeedSettings) {
    settings.drivers.forEach(checkDriver);
    this.#settings = settings;
    this.#database = new Database(settings, (server) => this.#findDrivers(server));
    if (databases.add(this.#database).size === 1) observeDrivers(true);
    patchDrivers([settings.db, ...settings.drivers]);
  }

  /** For a cache's `feed` option. Names are taken as they are, case and dots included. */
  table(name: string, options: FeedTableOptions = {}): FeedTable {
    return this.#listing(parseTableOptions(name, options));
  }

  /** @internal */
  noTable(): FeedTable {
    return this.#listing(undefined);
  }

  /**
   * Follows a table that is no type's own. Any change to it drops the answers whose loads have read it.
   * It takes effect once `install()` has given the table its trigger.
   */
  watch(name: string, options: Pick<FeedTableOptions, 'schema'> = {}): void {
    const { tables, poller } = this.#database;
    tables.watch(parseTableName('feed.watch', name, options)).isKept = true;
    if (poller.isPolling) poller.request();
  }

  /** The installation for the caches and watches so far, as one statement. It can be repeated, and only adds. */
  sql(): string {
    this.#checkHasCaches();
    const watches = [...this.#database.tables.byLabel.values()].map(({ table, followers }) => {
      const columns = [...followers].flatMap((each) => each.wanted ?? []);
      return { ...table, columns: columns.length > 0 ? columns : null };
    });
    return installSql(this.#settings.logSchema, watches);
  }

  /** Runs `sql()`. Several processes may do so at once. */
  async install(): Promise<void> {
    await this.#run('install', this.sql());
    if (this.#database.poller.isPolling) await this.sync();
  }

  /** Removes the log, its functions and all triggers that write to it, those of other services too. */
  async uninstall(): Promise<void> {
    await this.#run('uninstall', uninstallSql(this.#settings.logSchema));
  }

  /** Resolves once a poll is done. Rejects with `FEED` if that fails, or a trigger, a column or a `where` is lacking. */
  async ready(): Promise<void> {
    const database = this.#database;
    const { poller, members, tables } = database;
    // With no cache there would be nothing to check, and it would pass.
    if (!poller.isClosed) this.#checkHasCaches();
    const failure = await poller.request().promise;
    if (poller.isClosed)
      throw new KeyloaderError('CLOSED', 'The feed is closed. Create a new one.');
    if (failure !== undefined) throw failure;
    const unlisted = [...tables.byLabel.values()].filter(({ followers }) => followers.size === 0);
    const problems = [
      ...[...members].flatMap((member) => member.problemIn(database) ?? []),
      ...unlisted.flatMap((table) => problemOf(table, false)?.replace(/^/, 'feed.watch: ') ?? []),
    ];
    if (problems.length > 0) throw feedError(problems.join('\n'));
  }

  /**
   * Resolves once every transaction that had committed before the call has been applied. If that
   * fails or takes two seconds it resolves too, and reads go to the source until a poll succeeds.
   * Requests need none: it is for `peek`, and for a write that the feed cannot see within one.
   */
  sync(): Promise<void> {
    return this.#database.poller.sync();
  }

  /** Stops polling, so that reads go to the source, and gives the drivers back as they were. `db` stays open. */
  async close(): Promise<void> {
    this.#database.close();
    if (databases.delete(this.#database) && databases.size === 0) observeDrivers(false);
  }

  #listing(settings: ListedTable['settings']): FeedTable {
    const link: FeedTable['link'] = (memory, all) => new CacheLink(memory, all as never);
    return { database: this.#database, settings, link } as unknown as FeedTable;
  }

  /** An ORM may load its driver at any time before its first query. */
  async #findDrivers(server: Server | undefined): Promise<void> {
    const { ownSession, poller } = this.#database;
    const imported = server?.isEmbedded && !ownSession ? [await importPGlite()] : [];
    if (!poller.isClosed) patchDrivers(imported);
  }

  #checkHasCaches(): void {
    if (!this.#database.isEmpty) return;
    throw new KeyloaderError(
      'BAD_CONFIG',
      'No cache has this feed or a table of it yet. Create the caches first: a schema cache makes them in apply(schema), or as its server starts.',
    );
  }

  async #run(method: string, sql: string): Promise<void> {
    for (let tries = 1; ; tries++) {
      try {
        await this.#settings.db.query(sql, []);
        return;
      } catch (cause) {
        if (OVERTAKEN.includes(sqlStateOf(cause)) && tries < INSTALL_TRIES) continue;
        const fix = INSTALL_FIXES[sqlStateOf(cause)] ?? '';
        throw feedError(`feed.${method}() failed: ${toError(cause).message}.${fix}`, cause);
      }
    }
  }
}
