import { attempt, KeyloaderError } from '../common/errors.js';
import { badOption, checkOptions } from '../common/options.js';
import { type Args, argsText, snapshot } from '../keys/args.js';
import { type Id, idOf } from '../keys/id.js';
import type { Key } from '../keys/key.js';
import type { KeyValue } from '../keys/types.js';
import {
  type Address,
  GLOBAL,
  narrow,
  shortened,
  WITH_ARGS,
  WITH_FILTER,
} from '../memory/address.js';
import type { Answer } from '../memory/entries.js';
import { copiesOf } from './context-copies.js';
import type { LoadReason, LoadSettings, ReadOptions, Source } from './types.js';

/** Everything about a read or a write but the key value: who asks, and what they may share. */
export interface View extends Address {
  readonly scope: KeyValue;
  readonly scopeId: Id;
  /** The canonical texts, which are empty for none. */
  readonly argsText: string;
  readonly filterText: string;
  args: Args | undefined;
  filter: Args | undefined;
  /** Whether `args` and `filter` are still the caller's own objects. */
  borrowed: boolean;
  readonly context: unknown;
  readonly signal: AbortSignal | undefined;
  readonly reason: LoadReason;
  /**
   * `'alone'` joins no load of others. `'bypass'`, in a transaction, also reads and stores nothing
   * shared, and neither does an `'audit'`.
   */
  readonly sharing: 'shared' | 'alone' | 'bypass' | 'audit';
  /** False while memory may be missing an invalidation. */
  readonly trustsMemory: boolean;
  /** Whether a cached copy may stand in for a source that fails. */
  readonly fallsBack: boolean;
  /** Whether nobody waits for this read. */
  readonly background: boolean;
  readonly loader: LoaderView | undefined;
}

/** What a DataLoader adds to its reads. */
export interface LoaderView {
  /** Its own batch function. */
  readonly source: Source | undefined;
  /** The journal's clock when it was last cleared: it takes nothing that was loaded before. */
  readonly clearedAt: number | undefined;
}

/** Whether memory, and the loads in flight, may be missing an invalidation now. */
export type IsBehind = () => boolean;

export const READ_OPTIONS = ['args', 'filter', 'context', 'signal', 'passthrough'];

/** Works out the view of each read from its options. */
export class Views {
  private readonly scopeLabel: string;
  private readonly argsLabel: string;

  constructor(
    readonly settings: LoadSettings,
    readonly isBehind: IsBehind | undefined,
  ) {
    this.scopeLabel = `${settings.name}: scope`;
    this.argsLabel = `${settings.name}: args`;
  }

  of(key: Key, read: ReadOptions, loader: LoaderView | undefined): View {
    const { args, filter, context } = read;
    const scoped = this.settings.scope !== undefined;
    const scope = scoped ? this.scopeOf(context) : 'global';
    const scopeId = scoped ? idOf(this.scopeLabel, scope) : GLOBAL;
    const ofArgs = argsText(this.argsLabel, args);
    const ofFilter = filter === undefined ? '' : filterText(key, filter);
    const partition = narrow(scopeId, WITH_ARGS, shortened(ofArgs));
    const behind = this.isBehind?.() ?? false;
    return {
      key,
      scope,
      partition,
      place: narrow(partition, WITH_FILTER, shortened(ofFilter)),
      scopeId,
      argsText: ofArgs,
      filterText: ofFilter,
      args,
      filter,
      borrowed: true,
      context,
      signal: read.signal,
      reason: read.passthrough ? 'passthrough' : 'miss',
      sharing: this.bypasses(context) ? 'bypass' : behind ? 'alone' : 'shared',
      trustsMemory: !behind,
      fallsBack: !behind,
      background: false,
      loader,
    };
  }

  /** Also true if a server's copy of the context is in a transaction, or in another scope. */
  bypasses(context: unknown): boolean {
    const { bypass, scope } = this.settings;
    if (bypass === undefined && scope === undefined) return false;
    if (bypass !== undefined && this.inTransaction(context)) return true;
    const copies = copiesOf(context);
    return copies.length > 0 && this.hasStrayed(copies, context);
  }

  /** Whether the view's context, asked again now, gives the same scope and no new transaction. */
  stillHolds(view: View): boolean {
    const { scope, refresh } = this.settings;
    if (view.sharing !== 'bypass' && attempt(() => this.bypasses(view.context)) !== false)
      return false;
    if (scope === undefined) return true;
    if (!view.background) return this.scopeIdNow(view.context) === this.idOfScope(view);
    // What `refresh.context` makes may be a service's, and need not name the scope.
    return (
      (view.reason === 'refresh' && refresh?.context !== undefined) || !this.hasLeftScope(view)
    );
  }

  /** Whether the view's context, asked again now, names a scope other than the view's. */
  hasLeftScope(view: View): boolean {
    // It names none if `scope` looks at AsyncLocalStorage, which background work does not have.
    const id = this.scopeIdNow(view.context);
    return id !== undefined && id !== this.idOfScope(view);
  }

  private hasStrayed(copies: readonly object[], original: unknown): boolean {
    return copies.some(
      (copy) => this.inTransaction(copy) || this.scopeIdNow(copy) !== this.scopeIdNow(original),
    );
  }

  private inTransaction(context: unknown): boolean {
    try {
      return Boolean(this.settings.bypass?.(context));
    } catch (error) {
      // It is called without a context too, since it may look at AsyncLocalStorage instead.
      if (context === undefined) return false;
      throw error;
    }
  }

  private idOfScope(view: View): Id {
    return idOf(this.scopeLabel, view.scope);
  }

  private scopeIdNow(context: unknown): Id | undefined {
    const { scope } = this.settings;
    return scope && attempt(() => idOf(this.scopeLabel, scope(context)));
  }

  private scopeOf(context: unknown): KeyValue {
    let scope: unknown;
    let cause: unknown;
    try {
      scope = this.settings.scope?.(context);
    } catch (error) {
      if (context !== undefined) throw error;
      cause = error;
    }
    if (scope !== null && scope !== undefined) return scope as KeyValue;
    throw new KeyloaderError(
      'NO_SCOPE',
      `${this.settings.name}: scope(context) gave no scope, so the call was refused. ` +
        'Pass a { context } for which it gives the id of a tenant or viewer.',
      cause === undefined ? undefined : { cause },
    );
  }
}

/** Makes a view safe to keep beyond the call, whatever the caller then does to its arguments. */
export function pin(view: View): View {
  if (view.borrowed) {
    view.args = snapshot(view.args);
    view.filter = snapshot(view.filter);
    view.borrowed = false;
  }
  return view;
}

export function sharesNothing({ sharing }: View): boolean {
  return sharing === 'bypass' || sharing === 'audit';
}

export function takesHits({ reason, sharing, trustsMemory }: View): boolean {
  return reason === 'miss' && sharing !== 'bypass' && trustsMemory;
}

/** Whether the read accepts an answer that the source gave before, from anywhere but memory. */
export function takesCopies({ reason, sharing, loader }: View): boolean {
  return reason !== 'passthrough' && sharing !== 'bypass' && loader?.clearedAt === undefined;
}

const EMPTY_LIST: readonly object[] = Object.freeze([]);

/** An answer as the view's caller expects it. Only a drop-in loader sees "no row" as it was said. */
export function present(view: View, answer: Answer): Answer {
  if (answer || view.loader?.source !== undefined) return answer;
  return answer ?? nothingFor(view.key);
}

/** What a read gives for a key value that no row has. */
export function nothingFor(key: Key): Answer {
  return key.kind === 'list' ? EMPTY_LIST : null;
}

/** Whether a read has no option but its context, and a signal that has yet to abort. */
export function isPlainRead({ args, filter, signal, passthrough }: ReadOptions): boolean {
  return args === undefined && filter === undefined && !signal?.aborted && !passthrough;
}

export function checkReadOptions(where: string, read: ReadOptions, known = READ_OPTIONS): void {
  checkOptions(where, read, known);
  const { signal } = read;
  if (signal !== undefined && signal !== null && typeof signal.addEventListener !== 'function') {
    throw badOption(`${where}.signal`, 'an AbortSignal', signal);
  }
}

function filterText(key: Key, filter: Args): string {
  const text = argsText(`${key.label}: filter`, filter);
  if (text === '' || !key.unique) return text;
  throw new KeyloaderError(
    'BAD_KEY',
    `${key.label} is unique, and a filter only picks or orders the rows of a list. ` +
      'Pass what changes a row as args.',
  );
}
