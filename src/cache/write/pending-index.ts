import { SetMap } from '../../common/objects.js';
import type { Id } from '../../keys/id.js';
import type { KeyedRow } from '../../keys/keys.js';
import type { Partition } from '../../store/entry.js';
import type { View } from '../view.js';
import { isId, nameOf } from './names.js';

/** What an entity is about to be in the source. */
export interface PendingRow {
  readonly scope: string;
  readonly partition: Partition;
  readonly id: Id;
  /** Null if it is being removed. */
  readonly row: KeyedRow | null;
  /** The journal's clock when it was accepted. */
  readonly at: number;
}

/** A row saved under one argument set may hold what another must not see. A remove is for all. */
export function isVisible(pending: PendingRow, view: View): boolean {
  return pending.row === null || pending.partition === view.partition;
}

/** One pending row per entity, under every key. */
export class PendingIndex {
  readonly #byEntity = new Map<string, PendingRow>();
  readonly #byValue = new SetMap<string, PendingRow>();

  get size(): number {
    return this.#byEntity.size;
  }

  of(scope: string, id: Id): PendingRow | undefined {
    return this.#byEntity.get(nameOf(scope, 0, id));
  }

  /** Oldest first. */
  with(scope: string, slot: number, id: Id): PendingRow[] {
    if (slot > 0) return [...(this.#byValue.get(nameOf(scope, slot, id)) ?? [])];
    const pending = this.of(scope, id);
    return pending === undefined ? [] : [pending];
  }

  /** Gives the row that it replaces. */
  put(pending: PendingRow): PendingRow | undefined {
    const replaced = this.of(pending.scope, pending.id);
    this.#byEntity.set(nameOf(pending.scope, 0, pending.id), pending);
    for (const name of valueNames(pending)) this.#byValue.add(name, pending);
    if (replaced !== undefined) this.#unindex(replaced);
    return replaced;
  }

  delete(scope: string, id: Id): void {
    const held = this.of(scope, id);
    this.#byEntity.delete(nameOf(scope, 0, id));
    if (held !== undefined) this.#unindex(held);
  }

  #unindex(pending: PendingRow): void {
    for (const name of valueNames(pending)) this.#byValue.delete(name, pending);
  }
}

function valueNames({ scope, row }: PendingRow): string[] {
  return (
    row?.ids.flatMap((id, slot) => (slot > 0 && isId(id) ? nameOf(scope, slot, id) : [])) ?? []
  );
}
