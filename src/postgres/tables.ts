import { ensure } from '../common/objects.js';
import { tick } from '../memory/journal.js';
import { Subject } from '../memory/subject.js';
import { noteWrite } from '../memory/upstream.js';
import type { AskedTable } from './log.js';
import { labelOf, type TableName } from './options.js';
import type { Catalog, Definition, LogEntry, Poll, WalPosition } from './replies.js';

/** Names may come from a tenant's search path, and so from clients. */
const MAX_DEFINITIONS = 10_000;

/** A table or a definition: answers that depend on it go with any change to it. */
export class Tracked {
  /** A standby shows all that the feed has seen of it, once it has replayed up to `position`. */
  constructor(
    public version: string | null,
    public position: WalPosition | null,
    readonly subject = new Subject(),
  ) {}
}

/** A cache's part in a table's changes. `entries` is undefined if anything may have changed. */
export interface TableFollower {
  /** The columns to log. Null if it is enough to hear that the table has changed. */
  readonly wanted: readonly string[] | null;
  changed(entries: readonly LogEntry[] | undefined, isFirst: boolean): void;
}

export class WatchedTable extends Tracked {
  readonly label: string;
  readonly followers = new Set<TableFollower>();
  /** Undefined until its first poll. */
  catalog: Catalog | undefined = undefined;
  /** Whether it stays watched with no follower. */
  isKept = false;

  constructor(readonly table: TableName) {
    super(null, null, new Subject(table.schema ? `${table.schema}.${table.name}` : table.name));
    this.label = labelOf(table);
  }
}

/** One poll's question, as JSON, and what applies its answer. */
export interface Question {
  readonly tables: string;
  readonly definitions: string;
  /** Whether it asks about anything for the first time, so that an idle database must answer too. */
  readonly isNew: boolean;
  apply(poll: Poll): void;
}

/** The tables and the definitions that a feed follows, for all of its caches. */
export class Tables {
  readonly byLabel = new Map<string, WatchedTable>();
  /** When any of them last changed in the catalog. What was looked up before may no longer hold. */
  redefinedAt = 0;
  /** That of the latest change to any of them. */
  position: WalPosition | null = null;
  private readonly definitions = new Map<string, Tracked>();
  private byOid = new Map<number | null, WatchedTable[]>();
  private question: Question | undefined = undefined;
  private additions = 0;
  private polledAdditions = 0;

  /** Whether a table has been added that no poll has reported on. */
  get hasUnpolled(): boolean {
    return [...this.byLabel.values()].some(({ catalog }) => catalog === undefined);
  }

  watch({ schema, name }: TableName): WatchedTable {
    return ensure(this.byLabel, labelOf({ schema, name }), () => {
      this.added();
      return new WatchedTable({ schema, name });
    });
  }

  unfollow(table: WatchedTable, follower: TableFollower): void {
    table.followers.delete(follower);
    if (table.followers.size > 0 || table.isKept) return;
    this.byLabel.delete(table.label);
    this.redefined();
    table.subject.invalidate([['all']]);
  }

  /** The watched tables that a relation is, or is a part of. */
  covering(lineage: readonly number[]): WatchedTable[] {
    return lineage.flatMap((oid) => this.byOid.get(oid) ?? []);
  }

  /** Undefined if the feed knows it by another version, of which one must be out of date. */
  track(
    definition: Definition,
    version: string,
    position: WalPosition | null,
  ): Tracked | undefined {
    const name = JSON.stringify(definition);
    const known = this.definitions.get(name);
    if (known?.version === version) return known;
    if (known !== undefined || this.definitions.size >= MAX_DEFINITIONS) {
      for (const each of known ? [name] : this.definitions.keys()) this.untrack(each);
      return undefined;
    }
    const tracked = new Tracked(version, position);
    this.definitions.set(name, tracked);
    this.reached(position);
    this.added();
    // It may have changed since its lookup, and before the poll for which a request has waited.
    noteWrite();
    return tracked;
  }

  ask(): Question {
    if (this.question !== undefined) return this.question;
    const { additions } = this;
    const tables = [...this.byLabel.values()];
    const definitions = [...this.definitions];
    const asked = tables.map(({ table, version }): AskedTable => ({ ...table, version }));
    this.question = {
      tables: JSON.stringify(asked),
      definitions: `[${definitions.map(([name]) => name).join()}]`,
      isNew:
        additions > this.polledAdditions || asked.some(({ version }) => version === 'unlogged'),
      apply: (poll) => {
        if (additions > this.polledAdditions) this.question = undefined;
        this.polledAdditions = additions;
        for (const [at, [name, tracked]] of definitions.entries())
          if (tracked.version !== poll.versions[at]) this.untrack(name);
        for (const [at, table] of tables.entries()) this.apply(table, poll, at);
      },
    };
    return this.question;
  }

  private apply(table: WatchedTable, { tables, position = null }: Poll, at: number): void {
    const report = tables?.[at];
    const isKnown = report?.version === table.version;
    if (report === undefined || (isKnown && report.entries?.length === 0)) return;
    const isFirst = table.version === null;
    Object.assign(table, { version: report.version, position });
    this.reached(position);
    if (report.catalog !== undefined) {
      table.catalog = report.catalog;
      this.redefined();
    }
    table.subject.invalidate([['all']]);
    for (const follower of table.followers)
      follower.changed(isKnown ? report.entries : undefined, isFirst);
  }

  private untrack(name: string): void {
    const tracked = this.definitions.get(name);
    this.definitions.delete(name);
    this.redefinedAt = tick();
    this.question = undefined;
    tracked?.subject.invalidate([['all']]);
  }

  private added(): void {
    this.additions++;
    this.question = undefined;
  }

  private redefined(): void {
    this.redefinedAt = tick();
    this.question = undefined;
    this.byOid = new Map();
    for (const table of this.byLabel.values())
      ensure(this.byOid, table.catalog?.oid ?? null, () => []).push(table);
  }

  private reached(position: WalPosition | null): void {
    if (position !== null && !hasReached(this.position, position)) this.position = position;
  }
}

/** Positions on different timelines cannot be compared. */
export function hasReached(replayed: WalPosition | null, needed: WalPosition | null): boolean {
  if (replayed === null || needed === null) return false;
  return replayed.timeline === needed.timeline && replayed.offset >= needed.offset;
}
