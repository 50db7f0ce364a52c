import { attempt, KeyloaderError } from '../common/errors.js';
import { show, suggest } from '../common/options.js';
import type { Key } from '../keys/key.js';
import type { Memory } from '../memory/memory.js';
import { Subject } from '../memory/subject.js';
import { changedRows } from './changed-rows.js';
import type { Database } from './database.js';
import { INSTALL } from './log.js';
import { marksOfOwn, marksOfRelated } from './marks.js';
import type { TableSettings } from './options.js';
import { lackOfWhere } from './partial-indexes.js';
import type { Catalog, Column, LogEntry } from './replies.js';
import type { TableFollower, WatchedTable } from './tables.js';

/** One table that a cache lists: its own, or a related one. It turns the table's changes into marks. */
export class FollowedTable implements TableFollower {
  readonly watched: WatchedTable;
  /** By field, the columns that it may be in, of which the first that exists is taken. */
  readonly candidates = new Map<string, string[]>();
  /** The fields whose columns must be logged. No other unique key's are, since those may be personal. */
  readonly needed: ReadonlySet<string>;
  /** A related table's: what the entries that it can name depend on. */
  readonly readers = new Subject();
  /** By key, its columns, if the log has them all. */
  columns = new Map<Key, readonly Column[]>();
  /** A sentence that says why it cannot be followed, and how to mend that. */
  problem: string | undefined = undefined;
  private catalog: Catalog | undefined = undefined;

  /** `related` are the fields of all the cache's related tables. Throws for a field that no key has. */
  constructor(
    private readonly memory: Memory,
    readonly database: Database,
    readonly settings: TableSettings,
    private readonly related: ReadonlySet<string>,
  ) {
    const { all } = memory.settings.keys;
    const fields = [...new Set(all.flatMap((key) => key.fields))];
    for (const field of settings.columns.keys()) {
      if (fields.includes(field)) continue;
      const option = settings.isRelated ? 'related' : 'columns';
      throw new KeyloaderError(
        'BAD_CONFIG',
        `${memory.settings.name}: the table ${show(settings.name)} has ${option}.${field}, but no key has that field. ${suggest(field, fields)}`,
      );
    }
    for (const field of fields) {
      const given = settings.columns.get(field);
      if (given) this.candidates.set(field, [given]);
      else if (given === undefined && !settings.isRelated)
        this.candidates.set(field, [...new Set([field, snakeCase(field)])]);
    }
    const logged = all.filter((key) => settings.isRelated || key.slot === 0 || !key.unique);
    this.needed = new Set(logged.flatMap((key) => key.fields));
    this.watched = database.tables.watch(settings);
    this.watched.followers.add(this);
    this.resolve();
  }

  get wanted(): string[] | null {
    const names = [...this.needed].flatMap((field) => this.candidates.get(field) ?? []);
    return names.length > 0 ? names : null;
  }

  /** A related table's keys by which its rows name entities: the unique ones, or else the groups. */
  get naming(): Key[] {
    const shown = [...this.columns.keys()];
    return shown.some((key) => key.unique) ? shown.filter((key) => key.unique) : shown;
  }

  /** Whether a key has a field that only a related table has. */
  leavesToRelated(key: Key): boolean {
    return !this.columns.has(key) && key.fields.some((field) => this.isElsewhere(field));
  }

  /** A field's column, logged or not. */
  columnOf(field: string): Column | undefined {
    return (this.candidates.get(field) ?? [])
      .map((name) => this.catalog?.columns?.find((it) => it.name === name))
      .find(Boolean);
  }

  changed(entries: readonly LogEntry[] | undefined, isFirst: boolean): void {
    const { settings, stats, invalidator } = this.memory;
    this.resolve();
    const rows = entries && attempt(() => changedRows(settings.keys.all, this.columns, entries));
    // The first poll only says where following starts.
    if (!isFirst) stats.counts.feedChanges += rows?.count ?? 1;
    if (!this.settings.isRelated) {
      invalidator.apply(marksOfOwn(settings.keys, rows, (key) => this.leavesToRelated(key)));
      return;
    }
    const marks = rows && marksOfRelated([...this.columns.keys()], this.naming, rows);
    if (marks === undefined) this.readers.invalidate([['all']]);
    else invalidator.applyToReadersOf(this.readers, marks);
  }

  close(): void {
    this.database.tables.unfollow(this.watched, this);
  }

  private resolve(): void {
    const { catalog } = this.watched;
    if (catalog === undefined || catalog === this.catalog) return;
    this.catalog = catalog;
    const byField = new Map<string, Column>();
    this.problem = problemOf(this.watched, this.wanted !== null);
    for (const [field, names] of this.candidates) {
      const column = this.columnOf(field);
      if (column?.isLogged) byField.set(field, column);
      else if (this.needed.has(field)) this.problem ??= this.lackOf(field, names, column);
    }
    if (!this.settings.isRelated)
      this.problem ??= lackOfWhere(this.memory.settings, catalog, (field) => this.columnOf(field));
    const shown = this.memory.settings.keys.all.filter(
      ({ fields }) => fields.length > 0 && fields.every((field) => byField.has(field)),
    );
    this.columns = new Map(
      shown.map((key) => [key, key.fields.map((field) => byField.get(field) as Column)]),
    );
  }

  private lackOf(field: string, names: string[], column: Column | undefined): string | undefined {
    const { label } = this.watched;
    if (column !== undefined)
      return `the triggers on ${label} do not log the column ${show(column.name)}. ${INSTALL}`;
    if (this.isElsewhere(field)) return undefined;
    const fix = this.settings.isRelated
      ? 'Mend it in related.'
      : 'Name its column in columns, or give null there if it has none.';
    return `the table ${label} has no column ${names.map(show).join(' or ')} for the field ${field}. ${fix}`;
  }

  /** Whether a related table has the field, so that this one need not. A primary key it needs. */
  private isElsewhere(field: string): boolean {
    const { columns, isRelated } = this.settings;
    const isOwn = columns.has(field) || this.memory.settings.keys.primary.fields.includes(field);
    return !isRelated && !isOwn && this.related.has(field);
  }
}

/** Why a table's changes go unlogged, if they do. */
export function problemOf(
  { catalog, label }: WatchedTable,
  needsRows: boolean,
): string | undefined {
  if (!catalog?.problem || (catalog.isWatched && !needsRows)) return undefined;
  return `the table ${label} ${PROBLEMS[catalog.problem]}`;
}

const PROBLEMS = {
  absent: 'does not exist. Give its name as PostgreSQL has it, and its schema apart.',
  'no table':
    'is a view or the like, or has a foreign table below it, which has no commits of its own. Watch its tables.',
  triggers: `lacks a trigger, or has one that is not enabled ALWAYS. ${INSTALL}`,
  rights:
    'cannot be logged, since the owner of feed_record() may not write to feed_log. Grant it that again.',
};

/** `avatarURLPath` is `avatar_url_path`, and `address.city` is `address_city`. */
function snakeCase(field: string): string {
  return field
    .replace(/(?<=[\p{Ll}\d])(?=\p{Lu})|(?<=\p{Lu})(?=\p{Lu}\p{Ll})/gu, '_')
    .replaceAll('.', '_')
    .toLowerCase();
}
