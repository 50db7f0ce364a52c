import { Deferred } from '../common/promises.js';

/** A member of a line, or a watcher who only waits for those ahead to leave. */
export interface Place {
  readonly number: number;
  readonly watcher: Deferred<void> | undefined;
  previous: Place | undefined;
  next: Place | undefined;
}

/** Numbered members, who may leave in any order. Anyone can wait for the lower numbers to go. */
export class Line {
  /** Never a watcher: one who gets here has nobody left to wait for. */
  private first: Place | undefined;
  private last: Place | undefined;
  /** The latest place taken in the middle. The next is usually beside it. */
  private recent: Place | undefined;

  get isEmpty(): boolean {
    return this.first === undefined;
  }

  /** The place with the highest number. */
  get newest(): Place | undefined {
    return this.last;
  }

  join(number: number): Place {
    return this.insert(number, undefined);
  }

  leave(place: Place): void {
    this.unlink(place);
    while (this.first?.watcher !== undefined) {
      this.first.watcher.resolve();
      this.unlink(this.first);
    }
  }

  hasAhead(number: number): boolean {
    return this.first !== undefined && this.first.number < number;
  }

  /** Resolves when no member has a lower number. Undefined if none has now. */
  ahead(number: number): Promise<void> | undefined {
    return this.hasAhead(number) ? this.insert(number, new Deferred()).watcher?.promise : undefined;
  }

  private insert(number: number, watcher: Place['watcher']): Place {
    const inMiddle = this.last !== undefined && this.last.number > number;
    let previous = inMiddle ? (this.recent ?? this.first) : this.last;
    while (previous !== undefined && previous.number >= number) previous = previous.previous;
    while (previous?.next !== undefined && previous.next.number < number) previous = previous.next;

    const next = previous === undefined ? this.first : previous.next;
    const place = { number, watcher, previous, next };
    this.link(previous, place);
    this.link(place, next);
    if (inMiddle) this.recent = place;
    return place;
  }

  private unlink(place: Place): void {
    if (this.recent === place) this.recent = place.previous;
    this.link(place.previous, place.next);
    place.previous = undefined;
    place.next = undefined;
  }

  private link(previous: Place | undefined, next: Place | undefined): void {
    if (previous === undefined) this.first = next;
    else previous.next = next;
    if (next === undefined) this.last = previous;
    else next.previous = previous;
  }
}
