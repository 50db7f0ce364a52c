import type { Id } from '../../keys/id.js';
import type { KeyedRow, Keys } from '../../keys/keys.js';
import { scopeOf, type View } from '../view.js';
import { isId } from './names.js';
import { Overlay } from './overlay.js';
import { isVisible, PendingIndex, type PendingRow } from './pending-index.js';

/** What loads ask of whoever takes the pending writes to the source. */
export interface Sender {
  awaited(view: View, ids: readonly Id[]): Promise<void> | undefined;
  viewToLoad(view: View, id: Id): View;
}

/** What readers know of the writes behind. They see those in place of the source's rows. */
export class PendingWrites {
  readonly #keys: Keys;
  readonly #index = new PendingIndex();
  readonly #overlays = new Set<Overlay>();
  #sender: Sender | undefined;

  constructor(keys: Keys) {
    this.#keys = keys;
  }

  put(pending: PendingRow): void {
    const replaced = this.#index.put(pending);
    // A load under other arguments than the new row's still needs the old one.
    if (replaced !== undefined) this.#remember(replaced);
  }

  /** The source has the entity's last write, as `stored` if that is known. */
  landed(scope: string, id: Id, stored: KeyedRow | null | undefined): void {
    const pending = this.#index.of(scope, id) as PendingRow;
    this.#index.delete(scope, id);
    // Loads that began while it was pending may have read the source too early.
    this.#remember({ ...pending, row: stored ?? pending.row });
  }

  /** The entity's last write was given up. */
  lost(scope: string, id: Id): void {
    this.#index.delete(scope, id);
  }

  /** The pending row with a unique key value, null if it is being removed, or else undefined. */
  answer(view: View, id: Id): object | null | undefined {
    if (this.#index.size === 0 || !view.key.unique) return undefined;
    const pending = this.#index.with(scopeOf(view.partition), view.key.slot, id).at(-1);
    return pending && isVisible(pending, view) ? (pending.row?.value ?? null) : undefined;
  }

  /** Whether a pending write stands in this row's way, as its entity or under a unique value. */
  contests(view: View, row: KeyedRow): boolean {
    if (this.#index.size === 0) return false;
    const scope = scopeOf(view.partition);
    return this.#keys.unique.some(({ slot }) => {
      const id = row.ids[slot];
      const taker = isId(id) ? this.#index.with(scope, slot, id).at(-1) : undefined;
      return taker !== undefined && taker.row?.value !== row.value;
    });
  }

  /** For a load that begins now. With nothing pending, the journal covers all later writes. */
  watch(version: number): Overlay | undefined {
    if (this.#index.size === 0) return undefined;
    const overlay = new Overlay(this.#index, version, () => this.#overlays.delete(overlay));
    this.#overlays.add(overlay);
    return overlay;
  }

  /**
   * Only the source knows whether a row passes a filter, or how it looks under other arguments.
   * This sends the writes that would leave such a load wrong, and resolves when they have ended.
   */
  awaited(view: View, asked: readonly { readonly id: Id }[]): Promise<void> | undefined {
    if (this.#index.size === 0) return undefined;
    const ids = asked.map(({ id }) => id);
    return this.#sender?.awaited(view, ids);
  }

  /** The view itself, unless it is the writer's, whose loads must not wait for any write. */
  viewToLoad(view: View, id: Id): View {
    return this.#index.size === 0 ? view : (this.#sender?.viewToLoad(view, id) ?? view);
  }

  attach(sender: Sender): void {
    this.#sender = sender;
  }

  #remember(pending: PendingRow): void {
    for (const overlay of this.#overlays) overlay.remember(pending);
  }
}
