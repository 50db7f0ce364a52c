import { SetMap } from '../../common/objects.js';
import { type Id, joinIds } from '../../keys/id.js';
import type { Key } from '../../keys/key.js';
import type { KeyedRow, Keys } from '../../keys/keys.js';
import { type Found, rowsOf } from '../load/match.js';
import { isFiltered, scopeOf, type View } from '../view.js';

/** What an entity is about to be in the source. */
export interface PendingRow {
  readonly scope: string;
  readonly id: Id;
  /** Null if it is being removed. */
  readonly row: KeyedRow | null;
  /** The journal's clock when the first of the writes that led to it was accepted. */
  readonly since: number;
}

/** The latest pending row of each entity, under every key. */
class PendingIndex {
  readonly #keys: Keys;
  readonly #byName = new SetMap<string, PendingRow>();
  size = 0;

  constructor(keys: Keys) {
    this.#keys = keys;
  }

  /** Oldest first. */
  with(scope: string, key: Key, id: Id): PendingRow[] {
    return [...(this.#byName.get(joinIds([key.slot, scope, id])) ?? [])];
  }

  of(scope: string, id: Id): PendingRow | undefined {
    return this.with(scope, this.#keys.primary, id)[0];
  }

  put(pending: PendingRow): void {
    this.delete(pending.scope, pending.id);
    for (const name of this.#namesOf(pending)) this.#byName.add(name, pending);
    this.size++;
  }

  delete(scope: string, id: Id): void {
    const held = this.of(scope, id);
    if (held === undefined) return;
    for (const name of this.#namesOf(held)) this.#byName.delete(name, held);
    this.size--;
  }

  #namesOf({ scope, id, row }: PendingRow): string[] {
    return (row?.ids ?? [id]).flatMap((each, slot) =>
      each === null || each === undefined ? [] : joinIds([slot, scope, each]),
    );
  }
}

/** The writes behind that the source has yet to get. Readers see them in place of its rows. */
export class PendingWrites {
  readonly #keys: Keys;
  readonly #index: PendingIndex;
  readonly #overlays = new Set<Overlay>();

  constructor(keys: Keys) {
    this.#keys = keys;
    this.#index = new PendingIndex(keys);
  }

  put(pending: PendingRow): void {
    this.#index.put(pending);
  }

  delete(scope: string, id: Id): void {
    this.#index.delete(scope, id);
  }

  has(view: View, id: Id): boolean {
    return this.#index.size > 0 && this.#index.of(scopeOf(view.partition), id) !== undefined;
  }

  /** The writer has stored this. Loads that began while it was pending may still not see it. */
  landed(pending: PendingRow): void {
    for (const overlay of this.#overlays) overlay.remember(pending);
  }

  /** The pending row with a unique key value, null if it is being removed, or else undefined. */
  answer(view: View, id: Id): object | null | undefined {
    if (this.#index.size === 0 || !view.key.unique) return undefined;
    const pending = this.#index.with(scopeOf(view.partition), view.key, id).at(-1);
    return pending && (pending.row?.value ?? null);
  }

  /** Whether a pending write stands in this row's way, as its entity or under a unique value. */
  contests(view: View, row: KeyedRow): boolean {
    if (this.#index.size === 0) return false;
    const scope = scopeOf(view.partition);
    return this.#keys.unique.some((key) => {
      const id = row.ids[key.slot];
      if (id === null || id === undefined) return false;
      const taker = this.#index.with(scope, key, id).at(-1);
      return taker !== undefined && taker.row?.value !== row.value;
    });
  }

  /** For a load that begins now. With nothing pending, the journal covers all later writes. */
  watch(version: number): Overlay | undefined {
    if (this.#index.size === 0) return undefined;
    const overlay = new Overlay(this.#keys, this.#index, version, () =>
      this.#overlays.delete(overlay),
    );
    this.#overlays.add(overlay);
    return overlay;
  }
}

/** Corrects one load's results for the writes that its source may not have seen. */
export class Overlay {
  readonly release: () => void;
  readonly #version: number;
  readonly #pending: PendingIndex;
  readonly #landed: PendingIndex;

  constructor(keys: Keys, pending: PendingIndex, version: number, release: () => void) {
    this.#pending = pending;
    this.#landed = new PendingIndex(keys);
    this.#version = version;
    this.release = release;
  }

  remember(pending: PendingRow): void {
    if (pending.since < this.#version) this.#landed.put(pending);
  }

  apply(view: View, id: Id, found: Found): Found {
    const { key } = view;
    const scope = scopeOf(view.partition);
    const joining = this.#with(scope, key, id);
    const rows = rowsOf(found).flatMap((row) => {
      const pending = this.#of(scope, row.ids[0]);
      if (pending === undefined) return [row];
      const now = pending.row?.ids[key.slot];
      return pending.row !== null && (now === id || now === row.ids[key.slot]) ? [pending.row] : [];
    });
    if (key.unique) return joining.at(-1) ?? rows[0] ?? (found && null);
    // Only the source knows whether a new row passes a filter.
    if (isFiltered(view) || joining.length === 0) return found && rows;
    return [...new Set([...rows, ...joining])];
  }

  #of(scope: string, id: Id): PendingRow | undefined {
    return this.#pending.of(scope, id) ?? this.#landed.of(scope, id);
  }

  #with(scope: string, key: Key, id: Id): KeyedRow[] {
    return [...this.#landed.with(scope, key, id), ...this.#pending.with(scope, key, id)].flatMap(
      (each) => (each.row !== null && this.#of(scope, each.id) === each ? [each.row] : []),
    );
  }
}
