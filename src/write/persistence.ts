import { KeyloaderError, kindOf } from '../common/errors.js';
import { settlesWithin } from '../common/time.js';
import { snapshot } from '../keys/args.js';
import { isId, MISFIT, type RowId } from '../keys/key.js';
import type { View } from '../load/view.js';
import { copyRow } from '../memory/copy.js';
import type { Answer } from '../memory/entries.js';
import { atomically } from '../memory/events.js';
import { checkCanShare } from '../memory/freeze.js';
import { OwnReports } from '../memory/own-reports.js';
import type { WriteBehind } from './behind.js';
import { Line } from './line.js';
import { Operation, type OperationParts } from './operation.js';
import { WriteOrder } from './order.js';
import type { RowQueues } from './row-turns.js';
import { type Receipt, WriteThrough } from './through.js';
import { Transactions } from './transactions.js';
import type { RowEdit, WriteParts } from './types.js';

const NOTHING: Receipt = { entity: undefined, ids: undefined, announced: undefined };

/**
 * `save`, `remove` and `update`: each waits for its entity's turn, and then writes through or
 * behind. This floor holds to four things:
 *
 * - The operations on one entity take effect in the order of their calls, by whichever key.
 * - An update starts from the source's row or a pending write, and has its row to itself in all scopes.
 * - A write that is pending stands in for the source's row, whatever memory evicts meanwhile.
 * - Other processes are told once the source has the write, and no write is lost unreported.
 */
export class Persistence {
  private readonly order = new WriteOrder();
  private readonly rows: RowQueues | undefined;
  private readonly transactions = new Transactions();
  private readonly through: WriteThrough;
  /** The calls that have yet to settle. */
  private readonly calls = new Line();
  private count = 0;
  private refusal: (() => Error) | undefined;

  constructor(private readonly parts: WriteParts & OperationParts) {
    this.through = new WriteThrough(parts);
    this.rows = parts.memory.settings.scope && new Map();
  }

  save(view: View, entity: object): Promise<Answer> {
    const edit = this.saveOf(view, entity, undefined);
    return this.operate(view, (operation) =>
      this.write(operation, edit, operation.reach(edit.ids)),
    );
  }

  async remove(view: View, given: unknown): Promise<void> {
    const { keys } = this.parts.memory.settings;
    const value = snapshot(view.key.normalize(given));
    if (value === MISFIT) return void (await this.misfit(view, 'remove'));
    const id = view.key.idOf(value);
    await this.operate(view, async (operation) => {
      if (view.key === keys.primary) {
        const edit: RowEdit = { kind: 'remove', value, ids: [id], before: undefined };
        return this.write(operation, edit, operation.reach([id]));
      }
      const row = await operation.find(id, value);
      if (row === undefined) return NOTHING;
      const before = keys.partialIds(row);
      const primaryValue = keys.primary.valueIn(row);
      const edit: RowEdit = { kind: 'remove', value: primaryValue, ids: [before[0]], before };
      return this.write(operation, edit, undefined);
    });
  }

  update(view: View, given: unknown, makeRow: (entity: object) => unknown): Promise<Answer> {
    const { keys } = this.parts.memory.settings;
    const value = snapshot(view.key.normalize(given));
    if (value === MISFIT) return this.misfit(view, 'update');
    const id = view.key.idOf(value);
    const run = async (operation: Operation): Promise<Receipt> => {
      const row = await operation.find(id, value);
      if (row === undefined) return NOTHING;
      const before = keys.partialIds(row);
      let made: unknown;
      try {
        made = await this.inTime(makeRow(row));
        const edit = this.saveOf(view, this.checkUpdated(made, before), before);
        const stands = operation.decide(before, edit.ids);
        if (stands !== undefined && !(await stands)) return await run(operation);
        return await this.write(operation, edit, undefined);
      } catch (error) {
        // A row that cannot be frozen may have been changed in place, which the source never saw.
        if (made === row && !Object.isFrozen(row)) this.parts.memory.invalidator.written(before);
        throw error;
      }
    };
    return this.operate(view, run, true);
  }

  /** Waits for every write that was called for before now. */
  async flush(): Promise<void> {
    const called = this.calls.ahead(this.count++);
    await (this.parts.behind?.sender.flush(called) ?? called);
  }

  /** Refuses further writes, and waits for the others. */
  close(refusal: () => Error): Promise<void> {
    this.refusal = refusal;
    this.parts.behind?.sender.close();
    return this.flush();
  }

  /** A value that cannot be of its key's type has no row to write. */
  private misfit(view: View, method: string): Promise<Answer> {
    const { settings, events } = this.parts.memory;
    return this.operate(view, async () => {
      events.error(view.key.namedMisfit(`${settings.name}: ${method}() changed nothing, since it`));
      return NOTHING;
    });
  }

  private async operate(
    view: View,
    run: (operation: Operation) => Promise<Receipt>,
    isUpdate = false,
  ): Promise<Answer> {
    if (this.refusal !== undefined) throw this.refusal();
    const call = this.calls.join(this.count++);
    const reported = this.parts.reader.auditor?.expectReport();
    const transaction = view.sharing === 'bypass' ? this.transactions.of(view.context) : undefined;
    const queues = { order: this.order, rows: this.rows, transaction };
    const operation = new Operation(this.parts, queues, view, isUpdate);
    try {
      const { entity, ids, announced } = await run(operation);
      if (view.sharing !== 'bypass')
        OwnReports.current?.addWrite(this.parts.memory.settings.keys, ids?.[0]);
      // The entity's next operation need not wait for the tier.
      operation.end(ids);
      if (announced !== undefined) await announced;
      return entity ?? null;
    } finally {
      operation.end();
      this.calls.leave(call);
      reported?.();
    }
  }

  /** With nothing to wait for, a write behind is in the cache before this returns. */
  private async write(
    operation: Operation,
    edit: RowEdit,
    turn: Promise<void> | undefined,
  ): Promise<Receipt> {
    const { view } = operation;
    if (turn !== undefined) await turn;
    if (view.signal?.aborted) throw view.signal.reason;
    const behind = this.behindFor(view);
    if (behind === undefined) {
      // An older write behind must not overtake a transaction's.
      const key = this.parts.memory.settings.keys.identifying(edit.ids);
      await (key && operation.catchUp({ ...view, key }, edit.ids[key.slot]));
      return this.through.write(operation, edit);
    }
    // Listeners hear of the edit only once the entity's next operation may run.
    const room = atomically(() => {
      const wait = behind.write(operation, edit);
      if (wait === undefined) operation.end(edit.ids);
      return wait;
    });
    if (room !== undefined) await room;
    return { ...NOTHING, entity: edit.kind === 'save' ? edit.entity : undefined, ids: edit.ids };
  }

  /** A transaction writes at once, on its own connection. */
  private behindFor(view: View): WriteBehind | undefined {
    return view.sharing === 'bypass' ? undefined : this.parts.behind;
  }

  /** What is written is the entity as it is now, whatever its owner does to it afterwards. */
  private saveOf(view: View, entity: object, before: readonly RowId[] | undefined): RowEdit {
    const { settings, commit } = this.parts.memory;
    const ids = settings.keys.partialIds(entity);
    checkCanShare(settings, entity, before ? "update's function gave" : 'save() was given');
    if (this.behindFor(view) === undefined) {
      return { kind: 'save', entity, sent: copyRow(entity), ids, before };
    }
    if (!isId(ids[0])) {
      throw new KeyloaderError(
        'BAD_KEY',
        `${settings.keys.primary.label}: a write behind needs the primary key, since the entity ` +
          'is cached before the source can generate one. Give the entity its id.',
      );
    }
    const row = settings.keys.keyed(entity, 'BAD_KEY');
    commit.seal(row);
    return { kind: 'save', entity: row.value, sent: row.value, ids: row.ids, before };
  }

  /** Later writes of the row wait for an update's function, which may be waiting for one of them. */
  private inTime(made: unknown): unknown {
    if (typeof Object(made).then !== 'function') return made;
    const { name, loadTimeout } = this.parts.memory.settings;
    const row = Promise.resolve(made);
    return settlesWithin(loadTimeout, row).then((settled) => {
      if (settled) return row;
      throw new KeyloaderError(
        'LOAD_TIMEOUT',
        `${name}: update's function did not settle within ${loadTimeout} ms, so nothing was ` +
          'written. It must not await a write or a flush of this cache. If it is slow, raise loadTimeout.',
      );
    });
  }

  private checkUpdated(made: unknown, before: readonly RowId[]): object {
    const { primary } = this.parts.memory.settings.keys;
    const isRow = typeof made === 'object' && made !== null && !Array.isArray(made);
    if (isRow && primary.idInPartial(made) === before[0]) return made;
    throw new KeyloaderError(
      'BAD_KEY',
      `${primary.label}: update's function gave ${kindOf(made)} without the entity's primary ` +
        'key value. Return a changed copy, such as { ...entity, count: entity.count + 1 }.',
    );
  }
}
