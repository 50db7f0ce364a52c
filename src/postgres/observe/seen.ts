import type { Key } from '../../keys/key.js';
import type { Database } from '../database.js';
import type { WalPosition } from '../replies.js';
import type { Cause } from './causes.js';
import type { ShapeLookup } from './lookups.js';
import type { KeyValues } from './output.js';

export interface SentQuery {
  readonly text: string;
  readonly values: unknown;
  readonly mentionsNow: boolean;
  /** The names that its conditions test, whichever branch of an OR holds. */
  readonly tested: ReadonlySet<string>;
}

/** A query that a load has run on one of its feeds' databases. */
export interface SeenQuery extends SentQuery {
  readonly database: Database;
  readonly lookup: ShapeLookup;
  /** That database's, when the load began. */
  readonly horizon: number;
  /** For a standby, how far it had replayed before the query, or null if that is not known. */
  readonly replayed: WalPosition | null | undefined;
  /** Whether its connection is only taken to have the feed's own search path. */
  readonly isPathAssumed: boolean;
  /** The relations from which its result has columns. */
  readonly origins: readonly number[];
  readonly keyValues: KeyValues;
}

/** What a load's batch function has been seen to do. */
export interface SeenLoad {
  readonly key: Key;
  readonly version: number;
  readonly queries: readonly SeenQuery[];
  /** Why its answers must not be stored. */
  readonly causes: readonly Cause[];
}
