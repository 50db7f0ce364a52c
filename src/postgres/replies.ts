import type { TableName } from './options.js';

// What the functions in sql/ answer. An oid is a number.

export interface Column {
  readonly name: string;
  readonly number: number;
  /** Given if the log has its values as every driver and ORM gives them. */
  readonly kind: 'integer' | 'bigint' | 'text' | 'uuid' | null;
  readonly isLogged: boolean | null;
}

export interface CatalogIndex {
  readonly name: string;
  /** By number, with those inside its expressions. */
  readonly columns: readonly number[];
  /** Those in its WHERE clause. */
  readonly tested: readonly number[];
}

/** How a table stands. */
export interface Catalog {
  readonly oid: number | null;
  /** Why the log does not have its rows. */
  readonly problem: 'absent' | 'no table' | 'triggers' | 'rights' | null;
  /** Whether the log at least says that it has changed. */
  readonly isWatched: boolean;
  readonly columns: readonly Column[] | null;
  readonly uniqueIndexes: readonly CatalogIndex[] | null;
}

/** One statement's old rows and new rows, each as the text of a JSON array. */
export type LogEntry = readonly [old: string | null, new: string | null];

export interface TableReport {
  /** A fingerprint of the catalog, which comes with `catalog` if it is not the one that was known. */
  readonly version: string;
  readonly catalog?: Catalog;
  /** Absent if anything may have changed. */
  readonly entries?: readonly LogEntry[];
}

/** A place in the write-ahead log. */
export interface WalPosition {
  readonly timeline: number;
  readonly offset: number;
}

/** The feed's own server and session. */
export interface Server {
  /** When it started, which no other did at that microsecond. */
  readonly started: string;
  readonly database: string;
  /** What it has in common with its standbys, if the feed's role may ask. */
  readonly system: string | null;
  readonly path: string;
  readonly isolation: string;
  readonly isEmbedded: boolean;
}

/** A moment in the log's history. Snapshots of different epochs cannot be compared. */
export interface Cursor {
  readonly epoch: string;
  readonly snapshot: string;
  /** While the server gives the same, no transaction has ended. */
  readonly stamp: string | null;
}

export interface Poll extends Cursor {
  /** One for each table asked for. Absent if no transaction has ended. */
  readonly tables?: readonly TableReport[];
  /** At or after the last commit that the poll shows. Absent if no table has changed. */
  readonly position?: WalPosition | null;
  /** Given whenever it may have changed. */
  readonly server?: Server;
  /** One for each definition asked for. */
  readonly versions: readonly string[];
}

/** A view, a name that a search path passes over, a function, or which schemas exist and who may use them. */
export type Definition = TableName | { readonly function: number } | { readonly schemas: true };

/** One place at which a statement reads a relation. */
export interface Mention extends TableName {
  readonly kind: string;
  /** Its oid, and then those of the tables that it is a part of. */
  readonly lineage: readonly number[];
  /** Whether that is in a subquery, a view or a function, where a LIMIT or an aggregate may pick among its rows. */
  readonly isPicked: boolean;
  /** Those that are used there. */
  readonly columns: readonly string[];
}

/** What a statement uses, through views, policies and functions. */
export interface Uses {
  /** The SQLSTATE, if the server could not tell. Nothing else is given then. */
  readonly failure?: string;
  readonly writes: boolean;
  /** Whether it calls `set_config` where its own text does not show that. */
  readonly setsUnseen: boolean;
  readonly mentions: readonly Mention[];
  readonly views: readonly number[];
  /** For a connection that cannot be asked: the relations that it names with no schema, and that another schema has too. */
  readonly twins: readonly number[];
  /** Those whose results the feed cannot follow. */
  readonly functions: readonly { name: string; problem: 'clock' | 'volatile' | 'unknown' }[];
  /** Whether it calls any function of a user's. */
  readonly callsUsers: boolean;
  /** Whether a row may depend on others: by a window, DISTINCT ON or a CTE that is used twice. */
  readonly looksAround: boolean;
  /** Whether it takes any constant for a date or a time. */
  readonly hasTimes: boolean;
  readonly definitions: readonly Definition[];
  readonly versions: readonly string[];
  /** The latest transaction to have changed one of them. */
  readonly newest: number | null;
  readonly position: WalPosition | null;
}
