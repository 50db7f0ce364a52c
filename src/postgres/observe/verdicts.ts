import { now } from '../../common/clock.js';
import { ensure } from '../../common/objects.js';
import type { Key } from '../../keys/key.js';
import type { Asked, TableReads } from '../../load/hooks.js';
import { Failure, type Outcome } from '../../load/match.js';
import { Dependencies } from '../../memory/dependencies.js';
import { rowsOf } from '../../memory/entries.js';
import type { Memory } from '../../memory/memory.js';
import type { Subject } from '../../memory/subject.js';
import type { FollowedTable } from '../followed-table.js';
import { feedError } from '../log.js';
import type { Uses } from '../replies.js';
import { FIRST_USER_OID } from '../sql/log.js';
import { passesNow } from '../statements/statements.js';
import { hasReached, type Tracked, type WatchedTable } from '../tables.js';
import { CAUSES, type Cause, fault, unanswered, unfollowable, unwatched } from './causes.js';
import {
  isSpeltPlainly,
  type Loaded,
  mayReadOtherRows,
  misfollowedKey,
  reachesAnswers,
  reachesRows,
  readsOtherRows,
  type TableUse,
} from './reach.js';
import type { SeenLoad, SeenQuery } from './seen.js';

/** The sets of tables that are remembered for loads to share. */
const MAX_SHARED = 200;
/** Tables' names may come from tenants, and each makes a cause of its own. */
const MAX_TOLD = 1000;
const LOOK_EVERY = 10_000;

/** What one load's queries have read. */
interface Findings {
  readonly causes: Cause[];
  readonly tables: Map<WatchedTable, TableUse[]>;
  readonly definitions: Set<Subject>;
}

/** Decides for one cache whether a load's answers are stored, and what must drop them. */
export class Verdicts {
  readonly ownTables: readonly FollowedTable[];
  private shared: { subjects: ReadonlySet<Subject>; dependencies: Dependencies }[] = [];
  /** A load that finds no row cannot show that it looks in another column. */
  private readonly misfollowed = new Set<Key>();
  private told = 0;
  private lookAt = 0;

  constructor(
    private readonly memory: Memory,
    private readonly listed: readonly FollowedTable[],
    private readonly trusted: ReadonlySet<Key>,
  ) {
    this.ownTables = listed.filter(({ settings }) => !settings.isRelated);
  }

  /** For a load that has sent nothing that was seen. The search takes a while, so it is rare. */
  mayLookForDrivers(): boolean {
    if (now() < this.lookAt) return false;
    this.lookAt = now() + LOOK_EVERY;
    return true;
  }

  /** Undefined if its answers must not be stored. */
  on(
    load: SeenLoad,
    asked: readonly Asked[],
    outcomes: readonly Outcome[],
    hasReadCaches: boolean,
  ): TableReads | undefined {
    try {
      const found = this.find(load, hasReadCaches);
      if (found === undefined) return undefined;
      const causes = found.causes.filter((cause) => this.refuses(cause, load));
      if (causes.length > 0) return this.refuse(load.key, causes);
      const rows = outcomes.flatMap((each) => (each instanceof Failure ? [] : rowsOf(each)));
      const [key, ids] = [load.key.per, asked.map(({ id }) => id)];
      return this.readsOf(found, { key, isSummary: key !== load.key, ids, rows });
    } catch (error) {
      return this.refuse(load.key, [fault(error)]);
    }
  }

  /** Undefined if the catalog may have changed under the load. */
  private find(load: SeenLoad, hasReadCaches: boolean): Findings | undefined {
    const found: Findings = { causes: [...load.causes], tables: new Map(), definitions: new Set() };
    if (found.causes.some(({ isTrustable }) => !isTrustable)) return found;
    let hasRead = hasReadCaches || found.causes.length > 0;
    for (const query of load.queries) {
      const { uses } = query.lookup;
      const isAnswered = uses !== undefined && uses.failure === undefined;
      if (!isAnswered) found.causes.push(unanswered(query.lookup));
      else if (!this.addUses(found, query, uses, load)) return undefined;
      hasRead ||= !isAnswered || uses.mentions.length > 0 || uses.callsUsers;
    }
    if (!hasRead) found.causes.push(CAUSES.unseen);
    if (!this.trusted.has(load.key)) return found;
    for (const { watched } of this.listed) {
      ensure(found.tables, watched, () => []);
      if (load.queries.some((query) => lags(query, watched))) found.causes.push(CAUSES.lag);
    }
    return found;
  }

  /** False if the server's answer may be about other definitions than those with which the query ran. */
  private addUses(found: Findings, query: SeenQuery, uses: Uses, load: SeenLoad): boolean {
    const { database, lookup } = query;
    const { tables } = database;
    const { causes } = found;
    if (lookup.askedAt < tables.redefinedAt) return false;
    if (uses.writes) causes.push(CAUSES.written);
    causes.push(...uses.functions.map(unfollowable));
    if (uses.hasTimes && (query.mentionsNow || passesNow(query.values))) causes.push(CAUSES.now);
    if (query.origins.some((oid) => isUnexpected(oid, uses))) causes.push(CAUSES.misresolved);
    else if (mayHaveReadTwin(query, uses)) causes.push(CAUSES.twin);

    for (const mention of uses.mentions) {
      const named = tables.covering(mention.lineage);
      const watched = named.filter(({ catalog }) => catalog?.isWatched);
      if (watched.length === 0) {
        // Only a poll can find that it is watched by now.
        if (named.length > 0 || tables.hasUnpolled) database.poller.request();
        if (tables.hasUnpolled) return false;
        // The cache has been told what is wrong with a table that it lists.
        causes.push(
          named.some((table) => this.isListed(table)) ? CAUSES.told : unwatched(mention, named),
        );
      }
      // Two names may be one table's, and the cache's own listing of it is what counts.
      const own = watched.filter((table) => this.isListed(table));
      for (const table of own.length > 0 ? own : watched.slice(0, 1)) {
        ensure(found.tables, table, () => []).push({ query, mention });
        if (lags(query, table)) causes.push(CAUSES.lag);
      }
    }
    for (const [at, definition] of uses.definitions.entries()) {
      const tracked = tables.track(definition, uses.versions[at] as string, uses.position);
      if (tracked === undefined) return false;
      found.definitions.add(tracked.subject);
      // After a failover, its own position is on a timeline that has ended.
      if (lags(query, tracked) && lags(query, tables)) causes.push(CAUSES.lag);
    }
    // A load that is refused anyway must be counted, and its causes told.
    if (causes.some((cause) => this.refuses(cause, load))) return true;
    return lookup.answeredAt < load.version || (uses.newest ?? -1) < query.horizon;
  }

  private refuses({ isTrustable }: Cause, { key }: SeenLoad): boolean {
    return !(isTrustable && this.trusted.has(key));
  }

  private isListed(table: WatchedTable): boolean {
    return this.listed.some(({ watched }) => watched === table);
  }

  private readsOf({ tables, definitions }: Findings, loaded: Loaded): TableReads {
    const [ofRows, ofAnswers] = [new Set(definitions), new Set<Subject>()];
    for (const [table, uses] of tables) {
      const isSame = ({ watched }: FollowedTable): boolean =>
        watched === table || (watched.catalog?.oid ?? 0) === table.catalog?.oid;
      const listed = this.listed.filter(isSame);
      const own = listed.find(({ settings }) => !settings.isRelated);
      const related = listed.filter(({ settings }) => settings.isRelated);
      for (const { readers } of related) ofRows.add(readers);
      if (own && uses.length > 0 && !this.isFollowed(own, uses, loaded)) ofRows.add(table.subject);
      // A new row names no group of a join table's, which may have listed it before it was there.
      if (own && uses.length > 0 && own.leavesToRelated(loaded.key)) ofAnswers.add(table.subject);
      // A table that is related to itself is so for a reason, which the queries need not prove.
      const readsMore = (own: FollowedTable): boolean =>
        related.length > 0
          ? mayReadOtherRows(own, uses, loaded)
          : readsOtherRows(own, uses, loaded);
      if (own && !readsMore(own)) continue;
      if (!related.some((each) => reachesRows(each, loaded))) ofRows.add(table.subject);
      if (!related.some((each) => reachesAnswers(each, loaded))) ofAnswers.add(table.subject);
    }
    const { unique } = loaded.key;
    return {
      ofRows: this.dependenciesOn(ofRows, unique),
      ofAnswers: this.dependenciesOn(new Set([...ofRows, ...ofAnswers]), unique),
    };
  }

  /** Whether a change to a row of the type's own table names that row as the load does. */
  private isFollowed(table: FollowedTable, uses: readonly TableUse[], loaded: Loaded): boolean {
    const key = misfollowedKey(table, uses, loaded);
    if (key === undefined)
      return !this.misfollowed.has(loaded.key) && isSpeltPlainly(table, loaded);
    if (loaded.rows.length > 0) this.misfollowed.add(key);
    const [field, names] = [key.fields[0], table.columns.get(key)?.map(({ name }) => name)];
    this.tell(
      `${key.label}: a load took this key's values from elsewhere than the column ${names?.join(', ')} of ` +
        `${table.watched.label}, so any change to that table drops its answers. Name the right column: ` +
        `feed.table(${JSON.stringify(table.settings.name)}, { columns: { ${field}: '…' } }).`,
    );
    return false;
  }

  /** Loads of the same tables share one record, which keeps the index of marks small. */
  private dependenciesOn(subjects: ReadonlySet<Subject>, isOfUniqueKey: boolean) {
    if (subjects.size === 0) return undefined;
    const known = this.shared.find(
      (each) =>
        each.dependencies.isOfUniqueKey === isOfUniqueKey &&
        each.subjects.size === subjects.size &&
        [...subjects].every((subject) => each.subjects.has(subject)),
    );
    if (known !== undefined) return known.dependencies;
    const dependencies = new Dependencies(isOfUniqueKey);
    for (const subject of subjects) dependencies.add(subject, []);
    this.shared = [{ subjects, dependencies }, ...this.shared.slice(0, MAX_SHARED)];
    return dependencies;
  }

  private refuse(key: Key, causes: readonly Cause[]): undefined {
    this.memory.stats.counts.unstored++;
    const [table, name] = [this.listed[0]?.settings.name, key.name].map((it) => JSON.stringify(it));
    const way = table
      ? `feed.table(${table}, { trust: [${name}] })`
      : 'share it through a cache with no feed';
    const trust = ` Or leave that to the ttl: ${way}.`;
    for (const { what, fix, isTrustable, error } of causes) {
      if (what === undefined) continue;
      const problem = `${key.label}: a load ${what}, so its answers were not stored.`;
      this.tell(`${problem} ${fix}${isTrustable ? trust : ''}`, error);
    }
    return undefined;
  }

  private tell(message: string, cause?: unknown): void {
    const { events } = this.memory;
    if (this.told >= MAX_TOLD || !events.isFirst(message)) return;
    this.told++;
    events.error(feedError(`${message} This is said only once.`, cause));
  }
}

function lags({ replayed }: SeenQuery, { position }: Pick<Tracked, 'position'>): boolean {
  return replayed !== undefined && !hasReached(replayed, position);
}

/** Only a column of one such table in the result shows which of them the connection finds. */
function mayHaveReadTwin({ isPathAssumed, origins }: SeenQuery, { twins }: Uses): boolean {
  return isPathAssumed && twins.length > 0 && !twins.some((oid) => origins.includes(oid));
}

/** Whether a result has a column of a relation that the lookup did not find. */
function isUnexpected(oid: number, { mentions, views }: Uses): boolean {
  const isUsers = oid >= FIRST_USER_OID;
  return isUsers && !views.includes(oid) && !mentions.some(({ lineage }) => lineage[0] === oid);
}
