import type { Id } from '../keys/id.js';
import type { Address } from '../memory/address.js';
import type { Dependencies } from '../memory/dependencies.js';
import type { Found, Origin, Stamp } from '../memory/entries.js';
import type { Outcome } from './match.js';
import type { LoadReason } from './types.js';
import type { View } from './view.js';

/** One key value of a load. */
export interface Asked {
  readonly id: Id;
  /** As the batch function is to get it. */
  readonly value: unknown;
  /** A miss and a read past `blockAfter` may share a load. */
  readonly reason: LoadReason;
}

/** What may answer before the source does. */
export interface Lookaside {
  /** For a load that begins now, with this version. */
  begin(view: View, version: number): Lookup;
}

/** A `Lookaside`'s part in one load. */
export interface Lookup {
  /** The answers that it has. It never rejects. */
  find<T extends Asked>(asked: readonly T[]): Promise<ReadonlyMap<T, Copy>>;
  /** An answer that was too old for `find`, to stand in now that the source has failed. */
  fallback(asked: Asked): Copy | undefined;
  /** Hears what the source gave, just before that enters memory. */
  learn(asked: readonly Asked[], outcomes: readonly Outcome[], stamp: Stamp): void;
}

/** An answer that the source gave earlier, with its ages on this process's clock. */
export interface Copy extends Pick<Origin, 'loadedAt' | 'expiresBy'> {
  readonly found: Found;
}

/** What may amend the source's answers, since it knows of changes that the source has yet to show. */
export interface Overlay {
  /** Whether it knows of any now. */
  readonly isActive: boolean;
  /** What a read gets in any case, so that nothing need be loaded. Undefined if that depends. */
  answer(address: Address, id: Id): object | null | undefined;
  /** Whether a change that it knows of may bear on a key value's answer. */
  bearsOn(view: View, id: Id): boolean;
  /** The view with which to load. */
  viewToLoad(view: View, id: Id): View;
  /** For a load that begins now. Undefined if there is nothing to amend. */
  begin(view: View, asked: readonly Asked[], version: number): Amendment | undefined;
}

/** An `Overlay`'s part in one load. */
export interface Amendment {
  /** What must happen before the source is asked, and what to say if that takes too long. */
  readonly wait:
    | { readonly until: Promise<void>; readonly what: string; readonly fix: string }
    | undefined;
  amend(id: Id, found: Found, stamp: Stamp): Found;
  end(): void;
}

/** What sees the statements that batch functions send, and so knows which tables they read. */
export interface Observer {
  /** For a load that is about to call its batch function. */
  observe(view: View, version: number): Observation;
}

/** An `Observer`'s part in one load. */
export interface Observation {
  /** The batch function has asked a loader that may answer from its own memory. */
  noteMemo(): void;
  /** What to wait for, once the batch function has answered. It never rejects. */
  settle(): Promise<unknown> | undefined;
  /** Undefined if the answers must not be stored. */
  judge(
    asked: readonly Asked[],
    outcomes: readonly Outcome[],
    hasReadCaches: boolean,
  ): TableReads | undefined;
}

/** What must drop a load's answers, beside the marks of its own type. */
export interface TableReads {
  readonly ofRows: Dependencies | undefined;
  /** For its lists, summaries and missing markers. It includes the former. */
  readonly ofAnswers: Dependencies | undefined;
}
