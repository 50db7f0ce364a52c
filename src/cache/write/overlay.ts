import type { Id } from '../../keys/id.js';
import type { KeyedRow } from '../../keys/keys.js';
import { type Found, rowsOf } from '../load/match.js';
import { isFiltered, scopeOf, type View } from '../view.js';
import { isVisible, PendingIndex, type PendingRow } from './pending-index.js';

/** Corrects one load's results for the writes behind that its source may not have seen. */
export class Overlay {
  readonly release: () => void;
  readonly #version: number;
  readonly #pending: PendingIndex;
  /** What was pending when the load began, and is no longer. */
  readonly #former = new PendingIndex();

  constructor(pending: PendingIndex, version: number, release: () => void) {
    this.#pending = pending;
    this.#version = version;
    this.release = release;
  }

  remember(pending: PendingRow): void {
    if (pending.at < this.#version) this.#former.put(pending);
  }

  apply(view: View, id: Id, found: Found): Found {
    const { slot, unique } = view.key;
    const rows = rowsOf(found).flatMap((row) => {
      const written = this.#of(view, row.ids[0])?.row;
      if (written === undefined) return [row];
      // Through a join table, a row is in a list whose value it does not carry.
      const stays = written && (written.ids[slot] === id || written.ids[slot] === row.ids[slot]);
      return stays ? [written] : [];
    });
    // A filtered load has waited for the writes that join its list.
    const joining = isFiltered(view) ? [] : this.#with(view, id);
    if (unique) return joining.at(-1) ?? rows[0] ?? (found && null);
    if (joining.length === 0) return found && rows;
    const present = new Set(rows);
    return [...rows, ...joining.filter((row) => !present.has(row))];
  }

  #of(view: View, id: Id): PendingRow | undefined {
    const scope = scopeOf(view.partition);
    return [this.#pending.of(scope, id), this.#former.of(scope, id)].find(
      (each) => each !== undefined && isVisible(each, view),
    );
  }

  #with(view: View, id: Id): KeyedRow[] {
    const scope = scopeOf(view.partition);
    return [this.#former, this.#pending]
      .flatMap((index) => index.with(scope, view.key.slot, id))
      .flatMap((each) => (each.row !== null && this.#of(view, each.id) === each ? [each.row] : []));
  }
}
