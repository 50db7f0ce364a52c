import { SetMap } from '../common/objects.js';
import { type Id, valueIdOf } from '../keys/id.js';
import { isId, type RowId } from '../keys/key.js';
import type { KeyedRow, Keys } from '../keys/keys.js';

interface Change {
  readonly before: readonly RowId[] | undefined;
  readonly latest: { readonly row: KeyedRow | null };
}

/** The pending writes of one partition, by the key values that they take a row from or to. */
export class PartitionWrites<Write extends Change> {
  readonly all = new Set<Write>();
  readonly saves = new Set<Write>();
  private readonly byValue = new SetMap<string, Write>();

  constructor(private readonly keys: Keys) {}

  add(write: Write): void {
    this.all.add(write);
    if (write.latest.row !== null) this.saves.add(write);
    for (const name of this.namesOf(write)) this.byValue.add(name, write);
  }

  /** To be called before the write changes. */
  delete(write: Write): void {
    this.all.delete(write);
    this.saves.delete(write);
    for (const name of this.namesOf(write)) this.byValue.delete(name, write);
  }

  /** Those whose row has or had one of the values, or a value that is not known. Some come twice. */
  *touching(slot: number, ids: readonly Id[]): Generator<Write> {
    for (const id of [undefined, ...ids]) yield* this.byValue.get(valueName(slot, id)) ?? [];
  }

  private namesOf({ before, latest: { row } }: Write): string[] {
    const names: string[] = [];
    for (let slot = 1; slot < this.keys.all.length; slot++) {
      for (const id of [before?.[slot], row === null ? null : row.ids[slot]]) {
        if (id === undefined || isId(id)) names.push(valueName(slot, valueIdOf(id)));
      }
    }
    return names;
  }
}

function valueName(slot: number, id: Id | undefined): string {
  return id === undefined ? `${slot}` : `${slot}:${id}`;
}
