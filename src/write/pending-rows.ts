import { ensure, SetMap } from '../common/objects.js';
import type { Id } from '../keys/id.js';
import { isId, type RowId } from '../keys/key.js';
import type { KeyedRow, Keys } from '../keys/keys.js';
import type { Amendment } from '../load/hooks.js';
import { type Address, isFiltered, scopeOf } from '../memory/address.js';
import { type ArrivingRow, type Found, type Origin, rowsOf, stampOf } from '../memory/entries.js';
import type { Partition } from '../store/entry.js';
import { Line, type Place } from './line.js';
import { nameOf } from './names.js';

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

/** A row that was pending when the loads after its `at` began, up to the one with this version. */
interface Former {
  readonly pending: PendingRow;
  readonly until: number;
}

type RowFinder = Pick<RowIndex<PendingRow>, 'of' | 'with'>;

/** One pending row per entity, under every key. */
class RowIndex<Row extends PendingRow> {
  private readonly byEntity = new Map<string, Row>();
  private readonly byValue = new SetMap<string, Row>();

  get size(): number {
    return this.byEntity.size;
  }

  of(scope: string, id: Id): Row | undefined {
    return this.byEntity.get(nameOf(scope, 0, id));
  }

  /** Oldest first. */
  with(scope: string, slot: number, id: Id): Row[] {
    if (slot === 0) return [this.of(scope, id) ?? []].flat() as Row[];
    return [...(this.byValue.get(nameOf(scope, slot, id)) ?? [])];
  }

  put(pending: Row): void {
    this.delete(pending);
    this.byEntity.set(nameOf(pending.scope, 0, pending.id), pending);
    for (const name of valueNames(pending)) this.byValue.add(name, pending);
  }

  delete({ scope, id }: PendingRow): void {
    const held = this.of(scope, id);
    if (held === undefined) return;
    this.byEntity.delete(nameOf(scope, 0, id));
    for (const name of valueNames(held)) this.byValue.delete(name, held);
  }
}

/**
 * What readers see of the writes behind, in place of the source's rows.
 *
 * Laying the rows that are pending over a load's result is not enough. A load may read the source,
 * a write may then land and stop being pending, and only then the load's old row arrives. So a row
 * that leaves is kept on for each load that began while it was pending, until that load ends.
 */
export class PendingRows<Row extends PendingRow = PendingRow> extends RowIndex<Row> {
  /** The loads in flight, by version. */
  private readonly loads = new Line();
  /** By their entities' names, and those of their key values. */
  private readonly former = new SetMap<string, Former>();
  /** Each former row is with the newest load that needs it. */
  private readonly keptFor = new Map<Place, Former[]>();

  /** Keeps a row that is leaving for the loads that may have read the source too early for it. */
  retire(pending: PendingRow): void {
    const load = this.loads.newest;
    if (load === undefined || load.number <= pending.at) return;
    const former = { pending, until: load.number };
    for (const name of allNames(pending)) this.former.add(name, former);
    this.keep(former, load);
  }

  /** The pending row with a unique key value, null if it is being removed, or else undefined. */
  answer(address: Address, id: Id): object | null | undefined {
    if (this.size === 0 || !address.key.unique) return undefined;
    const pending = this.with(scopeOf(address.partition), address.key.slot, id).at(-1);
    return pending && isVisible(pending, address) ? (pending.row?.value ?? null) : undefined;
  }

  /** Whether a pending write stands in this row's way, as its entity or under a unique value. */
  reserves(keys: Keys, { partition }: Address, row: KeyedRow): boolean {
    if (this.size === 0) return false;
    return keys.unique.some(({ slot }) => {
      const id = row.ids[slot];
      const taker = isId(id) ? this.with(scopeOf(partition), slot, id).at(-1) : undefined;
      return taker !== undefined && taker.row?.value !== row.value;
    });
  }

  /** Corrects one load's results for the writes that its source may not have seen. */
  watch(address: Address, version: number, wait: Amendment['wait']): Amendment {
    const load = this.loads.join(version);
    const former = this.formerAt(version);
    const amend: Amendment['amend'] = (id, found, { now }) =>
      amended([this, former], address, id, found, stampOf('write', version, now, 'load'));
    return { wait, amend, end: () => this.unwatch(load) };
  }

  /** What was pending when a load began, and is no longer. */
  private formerAt(version: number): RowFinder {
    const find: RowFinder['with'] = (scope, slot, id) =>
      [...(this.former.get(nameOf(scope, slot, id)) ?? [])]
        .filter(({ pending, until }) => pending.at < version && version <= until)
        .map(({ pending }) => pending);
    return { with: find, of: (scope, id) => find(scope, 0, id).at(-1) };
  }

  private unwatch(load: Place): void {
    for (const former of this.keptFor.get(load) ?? []) this.keep(former, load.previous);
    this.keptFor.delete(load);
    this.loads.leave(load);
  }

  /** Leaves a former row with a load, or forgets it if that began too early to need it. */
  private keep(former: Former, load: Place | undefined): void {
    if (load !== undefined && load.number > former.pending.at) {
      ensure(this.keptFor, load, () => []).push(former);
    } else {
      for (const name of allNames(former.pending)) this.former.delete(name, former);
    }
  }
}

function amended(
  newestFirst: readonly RowFinder[],
  address: Address,
  id: Id,
  found: Found,
  { from, version, loadedAt, expiresBy }: Origin,
): Found {
  // Its load has waited for the writes to its group, and its frame fits only the source's rows.
  if (address.key.isSummary) return found;
  const { slot, unique } = address.key;
  const scope = scopeOf(address.partition);
  const pendingFor = (entity: Id): PendingRow | undefined =>
    newestFirst.map((rows) => rows.of(scope, entity)).find((it) => it && isVisible(it, address));
  const arriving = (row: KeyedRow): ArrivingRow => ({
    ...row,
    origin: { from, version, loadedAt, expiresBy },
  });
  const rows = rowsOf(found).flatMap((row) => {
    const written = pendingFor(row.ids[0])?.row;
    if (written === undefined) return [row];
    // Through a join table, a row is in a list whose value it does not carry.
    const stays = written && (written.ids[slot] === id || written.ids[slot] === row.ids[slot]);
    return stays ? [arriving(written)] : [];
  });
  // A filtered load has waited for the writes that join its list.
  const joining = (isFiltered(address) ? [] : newestFirst.toReversed())
    .flatMap((index) => index.with(scope, slot, id))
    .flatMap((it) => (it.row !== null && pendingFor(it.id) === it ? [arriving(it.row)] : []));
  if (unique) return joining.at(-1) ?? rows[0] ?? (found && null);
  if (joining.length === 0) return found && rows;
  const listed = new Set(rows.map(({ value }) => value));
  return [...rows, ...joining.filter(({ value }) => !listed.has(value))];
}

/** A row saved under one argument set may hold what another must not see. A remove is for all. */
function isVisible(pending: PendingRow, { partition }: Address): boolean {
  return pending.row === null || pending.partition === partition;
}

function allNames(pending: PendingRow): string[] {
  return [nameOf(pending.scope, 0, pending.id), ...valueNames(pending)];
}

function valueNames({ scope, row }: PendingRow): string[] {
  const ids: readonly RowId[] = row?.ids ?? [];
  return ids.flatMap((id, slot) => (slot > 0 && isId(id) ? nameOf(scope, slot, id) : []));
}
