import { SetMap } from '../common/objects.js';
import type { Id } from '../keys/id.js';
import type { Entry } from './entry.js';
import { GroupIndex } from './groups.js';
import { UniqueIndex } from './indexes.js';

export interface IndexOptions {
  /** A `'secondary'` index is a unique one whose ids come and go more often than they are looked up. */
  readonly kind: 'unique' | 'secondary' | 'group';
  /** The id that an id shares with its other spellings, if `findAll` is to find those too. */
  readonly plainId?: (id: Id) => Id;
}

/** One slot of a table: its entries by id, and those with an unusual spelling by the plain one. */
export class SlotIndex<E extends Entry> {
  readonly exact: UniqueIndex<E> | GroupIndex<E>;
  private respelt = new SetMap<Id, E>();
  private readonly plainId: (id: Id) => Id;

  constructor({ kind, plainId = (id) => id }: IndexOptions, slot: number) {
    this.plainId = plainId;
    this.exact =
      kind === 'group'
        ? new GroupIndex()
        : new UniqueIndex(kind === 'secondary' ? (entry: E) => entry.idAt(slot) : undefined);
  }

  /** Gives the entry whose place it has taken, if any. */
  add(id: Id, entry: E): E | undefined {
    const plain = typeof id === 'number' ? id : this.plainId(id);
    if (plain !== id) this.respelt.add(plain, entry);
    return this.exact.add(id, entry);
  }

  delete(id: Id, entry: E): void {
    if (this.respelt.size > 0) this.respelt.delete(this.plainId(id), entry);
    this.exact.delete(id, entry);
  }

  clear(): void {
    this.exact.clear();
    this.respelt = new SetMap();
  }

  findAll(id: Id): E[] {
    const plain = this.plainId(id);
    const respelt = this.respelt.get(plain);
    return respelt ? [...this.exact.getAll(plain), ...respelt] : this.exact.getAll(plain);
  }
}
