import { attempt, KeyloaderError } from '../common/errors.js';
import { TickSlot } from '../common/per-tick.js';
import { type Args, argsText, isUnchanged, shortened, snapshot } from '../keys/args.js';
import { type Id, idOf, joinIds } from '../keys/id.js';
import type { Key } from '../keys/key.js';
import { Name } from '../keys/names.js';
import type { KeyValue } from '../keys/types.js';
import { GLOBAL, narrow, WITH_ARGS, WITH_FILTER } from '../memory/address.js';
import type { Memory } from '../memory/memory.js';
import { askForCopies, copiesOf } from './context-copies.js';
import { firstReadOf, requestOf } from './request.js';
import type { LoadSettings } from './types.js';
import type { Read, Standing, View } from './view.js';

const GLOBAL_STANDING: Standing = { scope: 'global', bypasses: false };

/** Where a scope's reads with some arguments and a filter are kept. It holds nothing of a request. */
interface Place extends Pick<View, 'scopeId' | 'args' | 'filter' | 'partition' | 'place'> {
  readonly name: string | undefined;
  readonly ofArgs: string;
  readonly ofFilter: string;
}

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
