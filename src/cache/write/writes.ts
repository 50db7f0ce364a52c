import { KeyloaderError, kindOf } from '../../common/errors.js';
import { SetMap } from '../../common/objects.js';
import { snapshot } from '../../keys/args.js';
import { type Id, joinIds } from '../../keys/id.js';
import type { Key, RowId } from '../../keys/key.js';
import type { Answer } from '../memory/entries.js';
import type { Memory } from '../memory/memory.js';
import type { Reader } from '../reader.js';
import type { Writer } from '../types.js';
import { pin, scopeOf, type View } from '../view.js';
import { WriteBehind } from './behind.js';
import { type Turn, WriteOrder } from './order.js';
import type { PendingWrites } from './pending.js';
import { type Receipt, type WriteParts, WriteThrough } from './through.js';
import type { Change } from './writer.js';

interface Parts extends WriteParts {
  readonly memory: Memory;
  readonly reader: Reader;
  readonly pending: PendingWrites;
}

/** A call of `save`, `remove` or `update` that has yet to end. */
interface Operation {
  readonly turn: Turn;
  readonly isUpdate: boolean;
  readonly ended: Promise<void>;
}

/** A save under way, filed under its row's unique values, which a lookup cannot find yet. */
interface Claim {
  /** Its primary id, unless the source is to generate one. */
  readonly entity: RowId;
  readonly saved: Promise<unknown>;
}

/** `save`, `remove` and `update`: finds each one's entity, waits for its turn, and writes. */
export class Writes {
  readonly #parts: Parts;
  readonly #order = new WriteOrder();
  readonly #through: WriteThrough;
  readonly #behind: WriteBehind | undefined;
  readonly #operations = new Set<Operation>();
  readonly #claims = new SetMap<string, Claim>();

  constructor(parts: Parts, writer: Writer) {
    const { behind } = parts.settings;
    this.#parts = parts;
    this.#through = new WriteThrough(parts, writer);
    this.#behind = behind && new WriteBehind(parts, writer, behind);
  }

  get pendingCount(): number {
    return this.#behind?.size ?? 0;
  }

  save(view: View, entity: object): Promise<Answer> {
    const { keys } = this.#parts.settings;
    const ids = keys.partialIds(entity);
    const saved = this.#operate(view, false, async (turn) => {
      const waiting =
        ids[0] === null || ids[0] === undefined ? undefined : this.#order.enter(turn, ids[0]);
      if (waiting) await waiting;
      return this.#write(view, { kind: 'save', entity, ids });
    });
    const claim = { entity: ids[0], saved };
    const names = keys.unique.slice(1).flatMap((key) => claimName(view, key, ids[key.slot]) ?? []);
    for (const name of names) this.#claims.add(name, claim);
    return saved.finally(() => {
      for (const name of names) this.#claims.delete(name, claim);
    });
  }

  async remove(view: View, given: unknown): Promise<void> {
    const { primary } = this.#parts.settings.keys;
    const value = snapshot(view.key.normalize(given));
    const id = view.key.idOf(value);
    await this.#operate(view, false, async (turn) => {
      if (view.key === primary) {
        const waiting = this.#order.enter(turn, id);
        if (waiting) await waiting;
        return this.#write(view, { kind: 'remove', value, ids: [id] });
      }
      const row = await this.#acquire(turn, view, id, value);
      if (row === null) return { entity: undefined };
      return this.#write(view, { kind: 'remove', value: primary.valueIn(row), ids: [turn.entity] });
    });
  }

  update(view: View, given: unknown, change: (entity: object) => unknown): Promise<Answer> {
    const { keys } = this.#parts.settings;
    const value = snapshot(view.key.normalize(given));
    const id = view.key.idOf(value);
    return this.#operate(view, true, async (turn) => {
      const row = await this.#acquire(turn, view, id, value);
      if (row === null) return { entity: undefined };
      const entity = await change(row);
      const ids = typeof entity === 'object' && entity !== null ? keys.partialIds(entity) : [];
      if (ids[0] !== turn.entity) {
        throw new KeyloaderError(
          'BAD_KEY',
          `${keys.primary.label}: update's function gave ${kindOf(entity)} without the entity's ` +
            'primary key value. Return a changed copy, such as { ...entity, count: entity.count + 1 }.',
        );
      }
      return this.#write(view, { kind: 'save', entity: entity as object, ids });
    });
  }

  /** Waits for every write that was called for before now. */
  async flush(): Promise<void> {
    const called = Promise.all([...this.#operations].map((operation) => operation.ended));
    await (this.#behind?.flush(called) ?? called);
  }

  #operate(view: View, isUpdate: boolean, run: (turn: Turn) => Promise<Receipt>): Promise<Answer> {
    pin(view);
    const turn = this.#order.take();
    const result = run(turn)
      .finally(() => this.#order.leave(turn))
      .then(async ({ entity, announced }) => {
        if (announced) await announced;
        return entity ?? null;
      });
    const forget = (): void => void this.#operations.delete(operation);
    const operation: Operation = { turn, isUpdate, ended: result.then(forget, forget) };
    this.#operations.add(operation);
    return result;
  }

  async #write(view: View, change: Change): Promise<Receipt> {
    if (view.signal?.aborted) throw view.signal.reason;
    if (this.#behind !== undefined && view.sharing !== 'bypass') {
      await this.#behind.write(view, change);
      return { entity: change.kind === 'save' ? change.entity : undefined };
    }
    // A transaction writes at once, but must not be overtaken by an older write behind.
    const id = change.ids[0];
    if (id !== null && id !== undefined && this.#parts.pending.has(view, id)) {
      await this.#behind?.drain(view, id);
    }
    return this.#through.write(view, change);
  }

  /** Waits for the turn of the entity with a key value, and gives its row as it then is. */
  async #acquire(turn: Turn, view: View, id: Id, value: unknown): Promise<object | null> {
    const { primary } = this.#parts.settings.keys;
    const read = (): Answer | Promise<Answer> => this.#parts.reader.readNormalized(view, id, value);
    const entityOf = (row: Answer): RowId => (row ? primary.idIn(row) : undefined);

    let entity = view.key === primary ? id : this.#claimOn(view, id)?.entity;
    if (entity === null || entity === undefined) {
      let found = this.#claimOn(view, id)?.saved.then(read, read) ?? read();
      if (found instanceof Promise) {
        this.#order.search(turn, (other) => this.#mayHave(view, other, id));
        found = await found;
      }
      entity = entityOf(found);
    }
    for (let waited = false; ; ) {
      if (entity === null || entity === undefined) {
        this.#order.leave(turn);
        // An earlier update may be about to give some entity this value.
        const updates = waited || view.key === primary ? [] : this.#updatesBefore(turn);
        if (updates.length === 0) return null;
        await Promise.all(updates);
        waited = true;
      } else {
        await this.#order.enter(turn, entity);
      }
      const row = await read();
      if (row && entityOf(row) === turn.entity) return row;
      // The operations ahead moved the value to another entity, or freed it.
      this.#order.leave(turn);
      entity = entityOf(row);
    }
  }

  #claimOn(view: View, id: Id): Claim | undefined {
    return [...(this.#claims.get(claimName(view, view.key, id) as string) ?? [])].at(-1);
  }

  /** Whether an entity may be the one with this key value: memory does not show otherwise. */
  #mayHave(view: View, entity: Id, id: Id): boolean {
    const { settings, memory } = this.#parts;
    const held = memory.find(settings.keys.primary, entity, view.partition, settings.now());
    return held === undefined || held.idAt(view.key.slot) === id;
  }

  #updatesBefore(turn: Turn): Promise<void>[] {
    return [...this.#operations]
      .filter((operation) => operation.isUpdate && operation.turn.number < turn.number)
      .map((operation) => operation.ended);
  }
}

function claimName(view: View, key: Key, id: RowId): string | undefined {
  if (id === null || id === undefined) return undefined;
  return joinIds([scopeOf(view.partition), key.slot, id]);
}
