import { abortable } from '../common/abortable.js';
import { KeyloaderError } from '../common/errors.js';
import { ignore } from '../common/promises.js';
import { settlesWithin } from '../common/time.js';
import { type Id, joinIds } from '../keys/id.js';
import { isId, type RowId } from '../keys/key.js';
import { CallContext } from '../load/call-context.js';
import type { Reader } from '../load/reader.js';
import type { LoadSettings } from '../load/types.js';
import type { View } from '../load/view.js';
import { scopeOf } from '../memory/address.js';
import type { Answer } from '../memory/entries.js';
import { tick } from '../memory/journal.js';
import type { Memory } from '../memory/memory.js';
import type { Backlog, PendingWrite } from './backlog.js';
import type { WriteBehind } from './behind.js';
import { cachedIds, nameOf, uniqueNames } from './names.js';
import { type Turn, WriteOrder } from './order.js';
import { type RowQueues, RowTurn } from './row-turns.js';
import type { Transaction } from './transactions.js';

/** What an operation reads with. */
export interface OperationParts {
  readonly memory: Memory<LoadSettings>;
  readonly reader: Reader;
  readonly behind: WriteBehind | undefined;
}

/** Where an operation waits for others. */
export interface Queues {
  readonly order: WriteOrder;
  /** Undefined in a cache with one scope. */
  readonly rows: RowQueues | undefined;
  readonly transaction: Transaction | undefined;
}

/** A promise to await, or undefined where the caller can go on in the same tick. */
type Wait = Promise<void> | undefined;

/** How long a transaction waits for a write that may well be waiting for its row lock. */
const LOCK_WAIT = 500;

/**
 * One call of `save`, `remove` or `update`, as it finds its entity and waits for its turn.
 *
 * `WriteOrder` orders by entity, but a call may name only a login, and the calls ahead of it may
 * give that login to another row. So it looks the login up, waits for the turn of the entity that
 * it found, and looks again if anything was written meanwhile, until the two agree. A method gives
 * undefined where there is nothing to wait for, so that an uncontended write behind is in the cache
 * before its call returns.
 */
export class Operation {
  readonly context: CallContext;
  private order: WriteOrder;
  private readonly rows: RowQueues | undefined;
  private readonly transaction: Transaction | undefined;
  private turn: Turn;
  private rowTurn: RowTurn | undefined;
  private lockWaitIsOver = false;

  constructor(
    private readonly parts: OperationParts,
    { order, rows, transaction }: Queues,
    readonly view: View,
    private readonly isUpdate: boolean,
  ) {
    this.order = order;
    // The database orders a transaction against all others.
    this.rows = transaction === undefined ? rows : undefined;
    this.transaction = transaction;
    const background = parts.behind !== undefined && transaction === undefined;
    this.context = new CallContext(parts.reader.views, { ...view, background });
    this.turn = order.take(joinIds([scopeOf(view.partition), transaction?.name ?? '']));
  }

  /** Waits for the turn of the entity that has these ids, or is to have them. */
  reach(ids: readonly RowId[]): Wait {
    const values = this.namesIn(ids);
    const id = ids[0] ?? this.cachedHolder(ids);
    if (isId(ids[0])) this.order.join(this.turn, this.entity(ids[0]));
    for (const value of values) this.order.join(this.turn, value);
    if (!isId(id) && values.length === 0) return undefined;
    if (!isId(id)) return this.until(() => this.order.aheadForUpsert(this.turn));
    if (!isId(ids[0])) this.order.link(this.entity(id), values);
    return this.start(id);
  }

  /**
   * Waits for the turn of the entity with a value of the view's key, and gives its row then: that of
   * a pending write, or else the source's.
   */
  async find(id: Id, value: unknown): Promise<object | undefined> {
    const { journal } = this.parts.memory;
    // Until `decide`, later operations cannot rule out that an update gives a row any value.
    if (this.isUpdate) this.order.beginStage(this.turn, 'deciding');
    journal.begin();
    try {
      const row = this.view.key.slot === 0 ? this.findByPrimary(id, value) : this.search(id, value);
      return (await row) ?? undefined;
    } finally {
      journal.end();
    }
  }

  /**
   * Waits for the earlier operations on the values that the entity is about to take. Gives false if
   * another scope may have written the row meanwhile, so that it must be found again.
   */
  decide(before: readonly RowId[], after: readonly RowId[]): Promise<boolean> | undefined {
    for (const value of this.namesIn(after, before)) this.order.join(this.turn, value);
    this.order.endStage(this.turn, 'deciding');
    return this.until(() => this.order.aheadForValues(this.turn))?.then(async () => {
      const isContested = this.rowTurn?.isContested;
      if (isContested) this.stop();
      else await this.rowTurn?.take();
      return !isContested;
    });
  }

  /** In a transaction, waits for the writes behind on a key value: its reads do not see them. */
  catchUp(view: View, id: RowId): Wait {
    const { behind } = this.parts;
    if (behind === undefined || view.sharing !== 'bypass' || !isId(id)) return undefined;
    const writes = (): Iterable<PendingWrite> => behind.backlog.hiddenFrom(view, [id]);
    const all = behind.sender.hurry(writes());
    if (all === undefined) return undefined;
    const holdsAsked = this.holds(nameOf(this.turn.scope, view.key.slot, id));
    return this.awaitWriter(all, behind.sender.hurry(holdsAsked ? [] : this.unlocked(writes())));
  }

  /** `ids` are those of the row that it wrote, if it wrote one. */
  end(ids?: readonly RowId[]): void {
    if (isId(ids?.[0])) {
      const [entity, values] = [this.entity(ids[0]), this.namesIn(ids)];
      this.order.link(entity, values);
      for (const name of [entity, ...values]) this.transaction?.locked.add(name);
    }
    this.stop();
    this.order.end(this.turn);
  }

  /** A write behind that waits for this transaction's lock lands after it, and overtakes nothing. */
  private holds(name: string): boolean {
    return this.transaction?.locked.has(name) === true;
  }

  private *unlocked(writes: Iterable<PendingWrite>): Generator<PendingWrite> {
    for (const write of writes) if (!this.holds(this.entity(write.id))) yield write;
  }

  /** `free` is the part of `all` that, for all that is known, needs none of this transaction's locks. */
  private async awaitWriter(all: Wait, free: Wait): Promise<void> {
    const { name, loadTimeout } = this.parts.memory.settings;
    const lands = async (wait: Wait, limit: number): Promise<boolean> =>
      wait === undefined || settlesWithin(limit, this.abortable(wait));
    if (!this.lockWaitIsOver)
      this.lockWaitIsOver = !(await lands(all, Math.min(LOCK_WAIT, loadTimeout)));
    if (await lands(free, Math.max(loadTimeout - LOCK_WAIT, 0))) return;
    throw new KeyloaderError(
      'LOAD_TIMEOUT',
      `${name}: a write in a transaction waited ${loadTimeout} ms for earlier ` +
        'writes behind, which may be waiting for its locks. Call flush() before it begins.',
    );
  }

  /** Another scope's pending write is not this one's to see, and would be lost under this update. */
  private awaitOtherScopes(id: Id): Wait {
    const scope = scopeOf(this.view.partition);
    return this.awaitLanding(
      (backlog) => backlog.acrossScopes(scope, id),
      this.holds(this.entity(id)),
    );
  }

  /**
   * No row has a value yet that another scope's pending write gives it. That scope may as well be a
   * tenant with a row of its own, whose outage must not hold this one up.
   */
  private awaitTakers(id: Id): Wait {
    const { key, partition } = this.view;
    const scope = scopeOf(partition);
    const landed = this.awaitLanding(
      (backlog) => backlog.takersElsewhere(scope, key.slot, id),
      true,
    );
    return landed && settlesWithin(LOCK_WAIT, landed).then(ignore);
  }

  private awaitLanding(find: (backlog: Backlog) => PendingWrite[], isLocked: boolean): Wait {
    const { behind } = this.parts;
    if (behind === undefined || !this.isUpdate) return undefined;
    const writes = find(behind.backlog);
    if (writes.length === 0) return undefined;
    const landed = Promise.all(writes.map((write) => behind.sender.hurry([write]))).then(ignore);
    if (this.transaction === undefined) return this.abortable(landed);
    return this.awaitWriter(landed, isLocked ? undefined : landed);
  }

  private async findByPrimary(id: Id, value: unknown): Promise<Answer> {
    const turn = this.reach([id]);
    if (turn !== undefined) await turn;
    const version = tick();
    const isThrough = this.parts.behind === undefined;
    if (isThrough) this.order.beginStage(this.turn, 'reading');
    const row = await this.read(id, value);
    if (isThrough) this.claimValues(row);
    this.order.endStage(this.turn, 'reading');
    const ahead = this.until(() => this.order.aheadForValues(this.turn));
    if (ahead === undefined && !this.isStale(id, row, version)) return row;
    await ahead?.then(() => this.takeRowTurn(id));
    return this.read(id, value);
  }

  private async search(id: Id, value: unknown): Promise<Answer> {
    const { settings } = this.parts.memory;
    const name = nameOf(this.turn.scope, this.view.key.slot, id);
    this.order.join(this.turn, name);
    // The operations ahead may move the value to another entity, so it is looked up again.
    for (let reached: RowId | false = false; ; ) {
      const version = tick();
      let row = this.read(id, value);
      if (row instanceof Promise) {
        if (this.turn.entity === undefined) this.order.beginStage(this.turn, 'searching');
        row = await row;
      }
      const entity = row ? settings.keys.primary.idIn(row) : undefined;
      if (isId(entity)) this.order.link(this.entity(entity), [name]);
      if (this.parts.behind === undefined) this.claimValues(row);
      this.order.endStage(this.turn, 'searching');
      if (entity === reached) return row;

      this.stop();
      const ahead = isId(entity)
        ? this.start(entity)
        : (this.until(() => this.order.aheadForAbsence(this.turn)) ?? this.awaitTakers(id));
      if (ahead === undefined && !this.isStale(id, row, version)) return row;
      await ahead;
      reached = entity;
    }
  }

  /** Whether what was read at a version has been written or invalidated since. */
  private isStale(id: Id, row: Answer, version: number): boolean {
    const { settings, commit } = this.parts.memory;
    const found = row ? settings.keys.keyed(row, 'BAD_BATCH_RESULT') : null;
    return commit.isStale(this.view, id, found, version);
  }

  /** A write through may lack the primary key, and so name this row by any unique value. */
  private claimValues(row: Answer): void {
    if (!row) return;
    const ids = this.parts.memory.settings.keys.partialIds(row);
    const values = this.namesIn(ids);
    for (const value of values) this.order.join(this.turn, value);
    this.order.link(this.entity(ids[0] as Id), values);
  }

  private read(id: Id, value: unknown): Answer | Promise<Answer> {
    const read = (): Answer | Promise<Answer> =>
      this.parts.reader.readId(viewToRead(this.view), id, value);
    if (this.view.key.slot === 0 || !this.transaction?.locked.size)
      return this.catchUp(this.view, id)?.then(read) ?? read();
    return this.readPastLocks(id, read);
  }

  /**
   * A write behind that does not know its row's old values stands in the way of every secondary
   * value, and may be queued behind one that waits for this transaction's lock. So once the wait for
   * a lock is over, the source says whether the value is that of a row which the write could change.
   */
  private async readPastLocks(id: Id, read: () => Answer | Promise<Answer>): Promise<Answer> {
    const { behind, memory } = this.parts;
    const { view } = this;
    const writes = (): Iterable<PendingWrite> => behind?.backlog.hiddenFrom(view, [id]) ?? [];
    const all = behind?.sender.hurry(writes());
    if (all === undefined) return read();
    await this.awaitWriter(all, undefined);
    if (!this.lockWaitIsOver) return read();
    const mayGive = ({ partition, latest: { row } }: PendingWrite): boolean =>
      row !== null &&
      (partition !== view.partition || [id, undefined].includes(row.ids[view.key.slot] as Id));
    if (![...this.unlocked(writes())].some(mayGive)) {
      const row = await read();
      if (!row || this.holds(this.entity(memory.settings.keys.primary.idIn(row) as Id))) return row;
    }
    await this.catchUp(view, id);
    return read();
  }

  private start(id: Id): Wait {
    const entity = this.entity(id);
    const knownValues = (): string[] | undefined => {
      const ids = cachedIds(this.parts.memory, this.view, id);
      return ids && this.namesIn(ids);
    };
    const inScope = this.until(() => this.order.start(this.turn, entity, knownValues));
    return inScope?.then(() => this.takeRowTurn(id)) ?? this.takeRowTurn(id);
  }

  private takeRowTurn(id: Id): Wait {
    this.rowTurn ??= this.rows && new RowTurn(this.rows, id, this.isUpdate);
    const ahead = this.rowTurn?.take();
    if (ahead === undefined) return this.awaitOtherScopes(id);
    return this.abortable(ahead).then(() => this.awaitOtherScopes(id));
  }

  /** Lets go of the entity, but keeps its places in the order. */
  private stop(): void {
    this.order.stop(this.turn);
    this.rowTurn?.end();
    this.rowTurn = undefined;
  }

  /** Asks until there is nothing left to wait for. */
  private until(ask: () => Wait): Wait {
    const first = ask();
    if (first === undefined) return undefined;
    this.rowTurn?.pause();
    const waitFrom = async (wait: Wait): Promise<void> => {
      const limit = this.transaction?.anonymous ? LOCK_WAIT : Infinity;
      for (; wait !== undefined; wait = ask()) {
        if (!(await settlesWithin(limit, this.abortable(wait)))) this.leaveOrder();
      }
    };
    return waitFrom(first);
  }

  /** The operation ahead may be another transaction's, which waits for this one's lock. */
  private leaveOrder(): void {
    this.order.end(this.turn);
    this.order = new WriteOrder();
    this.turn = this.order.take(this.turn.scope);
  }

  private abortable(wait: Promise<void>): Promise<void> {
    const { signal } = this.view;
    if (signal?.aborted) return Promise.reject(signal.reason);
    return signal ? abortable(wait, signal) : wait;
  }

  /** A row without a primary key may be an upsert of the entity that has its unique value. */
  private cachedHolder(ids: readonly RowId[]): RowId {
    const { settings, contents } = this.parts.memory;
    const key = settings.keys.identifying(ids);
    const held =
      key && contents.find(key, ids[key.slot] as Id, this.view.partition, settings.now());
    return held?.idAt(0);
  }

  private entity(id: Id): string {
    return nameOf(this.turn.scope, 0, id);
  }

  private namesIn(ids: readonly RowId[], before?: readonly RowId[]): string[] {
    return uniqueNames(this.parts.memory.settings.keys, this.turn.scope, ids, before);
  }
}

/** Memory, a tier or an earlier load may lack a change that the write would then undo. */
function viewToRead(view: View): View {
  const sharing = view.sharing === 'shared' ? 'alone' : view.sharing;
  return { ...view, reason: 'passthrough', fallsBack: false, sharing };
}
