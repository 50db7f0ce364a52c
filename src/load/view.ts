import { attempt, KeyloaderError } from '../common/errors.js';
import { badOption, checkOptions } from '../common/options.js';
import { TickSlot } from '../common/per-tick.js';
import { type Args, argsText, isUnchanged, shortened, snapshot } from '../keys/args.js';
import { type Id, idOf, joinIds } from '../keys/id.js';
import type { Key } from '../keys/key.js';
import { Name } from '../keys/names.js';
import type { KeyValue } from '../keys/types.js';
import { type Address, GLOBAL, narrow, WITH_ARGS, WITH_FILTER } from '../memory/address.js';
import type { Answer } from '../memory/entries.js';
import type { Memory } from '../memory/memory.js';
import { askForCopies, copiesOf } from './context-copies.js';
import { type FirstRead, firstReadOf, type Request, requestOf } from './request.js';
import type { LoadReason, LoadSettings, ReadOptions, Source } from './types.js';

/** Everything about a read or a write but the key value: who asks, and what they may share. */
export interface View extends Address {
  readonly scope: KeyValue;
  readonly scopeId: Id;
  /** The canonical texts, which are empty for none. */
  readonly argsText: string;
  readonly filterText: string;
  /** Copies, which their caller cannot change. */
  readonly args: Args | undefined;
  readonly filter: Args | undefined;
  readonly context: unknown;
  readonly request: Request;
  /** Given only where a feed has a say. */
  readonly firstRead: FirstRead | undefined;
  /** Whether the read has waited for a poll, after which later writes are none of its business. */
  readonly hasWaited: boolean;
  /** The GraphQL execution that reads, if any. */
  readonly execution: object | undefined;
  readonly signal: AbortSignal | undefined;
  /** The same, unless it is enough that it had not aborted when this tick's reads began. */
  readonly signalOfHits: AbortSignal | undefined;
  /** For an execution, when it began to read in this tick, unless a test may move the clock. */
  readonly madeAt: number | undefined;
  readonly reason: LoadReason;
  /**
   * `'behind'` shares only a load that has yet to begin, and `'alone'` none of others. `'bypass'`, in a
   * transaction, also reads and stores nothing shared, and neither does an `'audit'`.
   */
  readonly sharing: 'shared' | 'behind' | 'alone' | 'bypass' | 'audit';
  /** False while memory may be missing an invalidation. */
  readonly trustsMemory: boolean;
  /** Whether a cached copy may stand in for a source that fails. */
  readonly fallsBack: boolean;
  /** Whether nobody waits for this read. */
  readonly background: boolean;
  /** The batch function for whose reads alone a load is, since it must wait for no other. */
  readonly isolatedBy: object | undefined;
  readonly loader: LoaderView | undefined;
}

/** A read's options, with what the library's own faces add. */
export interface Read extends ReadOptions {
  readonly loader?: LoaderView | undefined;
  /** What stands for its request, if its context does not. */
  readonly owner?: object | undefined;
  /** The GraphQL execution that reads, which walks its fields without a pause. */
  readonly execution?: object | undefined;
}

/** What a DataLoader adds to its reads. */
export interface LoaderView {
  /** Its own batch function. */
  readonly source: Source | undefined;
  /** That of the request which has made it, and which that function may close over. */
  readonly context: unknown;
  /** What the user has named it, if that sets its answers apart. */
  readonly name: string | undefined;
  /** The journal's clock when it was last cleared: it takes nothing that was loaded before. */
  readonly clearedAt: number | undefined;
}

/** What a context's reads may share, as of one moment. */
export interface Standing {
  readonly scope: unknown;
  readonly bypasses: boolean;
}

const GLOBAL_STANDING: Standing = { scope: 'global', bypasses: false };

/** Where a scope's reads with some arguments and a filter are kept. It holds nothing of a request. */
interface Place extends Pick<View, 'scopeId' | 'args' | 'filter' | 'partition' | 'place'> {
  readonly name: string | undefined;
  readonly ofArgs: string;
  readonly ofFilter: string;
}

export const READ_OPTIONS = ['args', 'filter', 'context', 'signal', 'passthrough'];

/** Works out the view of each read from its options. */
export class Views {
  readonly settings: LoadSettings;
  private readonly asksContext: boolean;
  private readonly scopeLabel: string;
  private readonly argsLabel: string;
  /** By a key's position. A request's reads come in runs, which differ in the key value alone. */
  private readonly latest: TickSlot<View>[] = [];
  private readonly places: Place[] = [];

  constructor(private readonly memory: Memory<LoadSettings>) {
    this.settings = memory.settings;
    this.asksContext = Boolean(this.settings.scope || this.settings.bypass);
    if (this.asksContext) askForCopies();
    this.scopeLabel = `${this.settings.name}: scope`;
    this.argsLabel = `${this.settings.name}: args`;
  }

  of(key: Key, read: Read): View {
    const { context, execution, signal, args, filter } = read;
    const isUsual = !(read.loader || read.passthrough || (read.owner && read.owner !== execution));
    const again = isUsual ? this.again(key, context, execution, signal, args, filter) : undefined;
    if (again !== undefined) return again;
    const view = this.create(key, read);
    // An object, such as a Date, may be another scope the next time.
    if (isUsual && view.sharing === 'shared' && typeof view.scope !== 'object') {
      this.latest[key.position] ??= new TickSlot();
      this.latest[key.position]?.set(view);
    }
    return view;
  }

  /**
   * The key's latest view, if a read with no further options may have it too. `scope` and `bypass` are
   * asked each time, since a resolver may change its context.
   */
  again(
    key: Key,
    context: unknown,
    execution: object | undefined,
    signal: AbortSignal | undefined,
    args: Args | undefined,
    filter: Args | undefined,
  ): View | undefined {
    const view = this.latest[key.position]?.value;
    if (view === undefined || view.execution !== execution) return undefined;
    if (view.context !== context || view.signal !== signal) return undefined;
    if (view.args !== args && !isUnchanged(view.args, args)) return undefined;
    if (view.filter !== filter && !isUnchanged(view.filter, filter)) return undefined;
    // No message and no poll arrives in the middle of an execution's tick.
    if (view.madeAt === undefined && this.memory.isBehind()) return undefined;
    return !this.asksContext || this.isAsBefore(view) ? view : undefined;
  }

  close(): void {
    this.latest.length = 0;
  }

  private isAsBefore({ context, scope }: View): boolean {
    return this.scopeOf(context) === scope && !this.bypasses(context);
  }

  /** A feed's polls may wait for the very connections that such reads take, so they must take few. */
  private get sharingBehind(): View['sharing'] {
    return this.memory.followsFeeds ? 'behind' : 'alone';
  }

  /** Also true if a server's copy of the context is in a transaction, or in another scope. */
  bypasses(context: unknown): boolean {
    if (!this.asksContext) return false;
    if (this.settings.bypass !== undefined && this.inTransaction(context)) return true;
    const copies = copiesOf(context);
    return copies.length > 0 && this.hasStrayed(copies, context);
  }

  /** It never throws: a read does that. */
  standingOf(context: unknown): Standing {
    if (!this.asksContext) return GLOBAL_STANDING;
    return {
      scope: this.scopeIdNow(context),
      bypasses: attempt(() => this.bypasses(context)) ?? false,
    };
  }

  /** Whether the view's context, asked again now, gives the same scope and no new transaction. */
  stillHolds(view: View): boolean {
    const { scope, refresh } = this.settings;
    const lent = view.loader?.source ? view.loader.context : view.context;
    // A refresh with a context of its own may still call a request's function.
    if (lent !== view.context && !this.stillHolds({ ...view, context: lent, reason: 'miss' }))
      return false;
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

  private create(key: Key, read: Read): View {
    const { context, signal, passthrough, loader, owner, execution } = read;
    const { isSteady, roughlyNow } = this.settings;
    const scope = this.scopeOf(context);
    const behind = this.memory.isBehind();
    const sharing = this.bypasses(context) ? 'bypass' : behind ? this.sharingBehind : 'shared';
    const scopeId = this.settings.scope === undefined ? GLOBAL : idOf(this.scopeLabel, scope);
    const { args, filter, ofArgs, ofFilter, partition, place } = this.placeOf(key, read, scopeId);
    return {
      key,
      partition,
      place,
      scope,
      scopeId,
      argsText: ofArgs,
      filterText: ofFilter,
      args,
      filter,
      context,
      request: requestOf(owner, context),
      firstRead: this.memory.followsFeeds ? firstReadOf(owner, context) : undefined,
      hasWaited: false,
      execution,
      signal,
      signalOfHits: execution === undefined || signal?.aborted ? signal : undefined,
      madeAt: execution !== undefined && isSteady() ? roughlyNow() : undefined,
      reason: passthrough ? 'passthrough' : 'miss',
      sharing,
      trustsMemory: !behind,
      fallsBack: !behind,
      background: false,
      isolatedBy: undefined,
      loader,
    };
  }

  /** A field mostly has the arguments that it had in the last request, whose text is dear to make and to hash. */
  private placeOf(key: Key, read: Read, scopeId: Id): Place {
    const last = this.places[key.position];
    const name = read.loader?.name;
    const isSame =
      last !== undefined &&
      last.name === name &&
      isUnchanged(last.args, read.args) &&
      isUnchanged(last.filter, read.filter);
    if (isSame && last.scopeId === scopeId) return last;
    const ofArgs = isSame ? last.ofArgs : argsText(this.argsLabel, read.args);
    const ofFilter = isSame ? last.ofFilter : namesText(key, name) + filterText(key, read.filter);
    const partition = narrow(scopeId, WITH_ARGS, shortened(ofArgs));
    const made = {
      name,
      scopeId,
      args: isSame ? last.args : snapshot(read.args),
      filter: isSame ? last.filter : snapshot(read.filter),
      ofArgs,
      ofFilter,
      partition,
      place: narrow(partition, WITH_FILTER, shortened(ofFilter)),
    };
    this.places[key.position] = made;
    return made;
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
    if (this.settings.scope === undefined) return 'global';
    let scope: unknown;
    try {
      scope = this.settings.scope(context);
    } catch (error) {
      throw context === undefined ? this.noScope(error) : error;
    }
    if (scope === null || scope === undefined) throw this.noScope(undefined);
    return scope as KeyValue;
  }

  private noScope(cause: unknown): KeyloaderError {
    return new KeyloaderError(
      'NO_SCOPE',
      `${this.settings.name}: scope(context) gave no scope, so the call was refused. ` +
        'Pass a { context } for which it gives the id of a tenant or viewer.',
      cause === undefined ? undefined : { cause },
    );
  }
}

/** The view of a read for which memory has turned out to be behind. */
export function behind(view: View): View {
  const sharing = view.sharing === 'shared' ? 'behind' : view.sharing;
  return { ...view, sharing, trustsMemory: false, fallsBack: false };
}

/** The view for a read that joins no load of others. */
export function alone(view: View): View {
  return isOpenToOthers(view) ? { ...view, sharing: 'alone' } : view;
}

/** A loader's part in a load that nobody waits for, which ignores what the loader has cleared. */
export function uncleared(loader: LoaderView | undefined): LoaderView | undefined {
  return loader && { ...loader, clearedAt: undefined };
}

/** Whether other requests may wait for its load. */
export function isOpenToOthers({ sharing }: View): boolean {
  return sharing === 'shared' || sharing === 'behind';
}

export function sharesNothing({ sharing }: View): boolean {
  return sharing === 'bypass' || sharing === 'audit';
}

/** Only AsyncLocalStorage tells the transactions of such reads apart, so they share no batch. */
export function isInUnnamedTransaction({ sharing, context }: View): boolean {
  return sharing === 'bypass' && (context === undefined || context === null);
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

export function checkReadOptions(where: string, read: ReadOptions, known = READ_OPTIONS): void {
  checkOptions(where, read, known);
  const { signal } = read;
  if (signal !== undefined && signal !== null && typeof signal.addEventListener !== 'function') {
    throw badOption(`${where}.signal`, 'an AbortSignal', signal);
  }
}

/** A name picks among a group's rows as a filter does. */
function namesText(key: Key, ofLoader: string | undefined): string {
  const ofKey = key instanceof Name ? `k${joinIds([key.name])}` : '';
  return ofLoader === undefined ? ofKey : `${ofKey}l${joinIds([ofLoader])}`;
}

function filterText(key: Key, filter: Args | undefined): string {
  if (filter === undefined) return '';
  const text = argsText(`${key.label}: filter`, filter);
  if (text === '' || !key.unique) return text;
  throw new KeyloaderError(
    'BAD_KEY',
    `${key.label} is unique, and a filter only picks or orders the rows of a list. ` +
      'Pass what changes a row as args.',
  );
}
