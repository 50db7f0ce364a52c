import type { Id } from '../keys/id.js';

/** A place in a group's ring. */
class Link<Item> {
  previous: Link<Item> = this;
  next: Link<Item> = this;

  constructor(readonly item: Item) {}
}

/**
 * Any number of items per id, in the order they joined; an item is in at most one group. Groups
 * are rings rather than Sets, since a Set's first item is found by stepping over all deleted ones.
 */
export class GroupIndex<Item> {
  private readonly firsts = new Map<Id, Link<Item>>();
  private readonly links = new Map<Item, Link<Item>>();

  clear(): void {
    this.firsts.clear();
    this.links.clear();
  }

  first(id: Id): Item | undefined {
    return this.firsts.get(id)?.item;
  }

  getAll(id: Id): Item[] {
    const first = this.firsts.get(id);
    if (first === undefined) return [];
    const items = [first.item];
    for (let link = first.next; link !== first; link = link.next) items.push(link.item);
    return items;
  }

  add(id: Id, item: Item): undefined {
    const link = new Link(item);
    this.links.set(item, link);
    const first = this.firsts.get(id);
    if (first === undefined) {
      this.firsts.set(id, link);
      return;
    }
    link.previous = first.previous;
    link.next = first;
    first.previous.next = link;
    first.previous = link;
  }

  delete(id: Id, item: Item): void {
    const link = this.links.get(item);
    if (link === undefined) return;
    this.links.delete(item);
    link.previous.next = link.next;
    link.next.previous = link.previous;
    if (link.next === link) this.firsts.delete(id);
    else if (this.firsts.get(id) === link) this.firsts.set(id, link.next);
  }
}
