import { ensure } from '../../common/objects.js';
import { Deferred } from '../../common/promises.js';
import type { Id } from '../../keys/id.js';

/** One operation's place in the order of calls. */
export class Turn {
  readonly number: number;
  /** The primary id of its entity, once that is known. */
  entity: Id | undefined;
  started: Deferred<void> | undefined;
  next: Turn | undefined;
  previous: Turn | undefined;

  constructor(number: number) {
    this.number = number;
  }
}

/** The turns of one entity: the one that runs, and those that wait, in the order of their calls. */
interface Lane {
  running: Turn | undefined;
  first: Turn | undefined;
  last: Turn | undefined;
}

/**
 * Runs the operations on each entity one at a time, in the order of their calls.
 *
 * An operation that names its entity by a secondary key must look up the primary first. It keeps
 * its number meanwhile, and later operations wait if their entity may turn out to be the same.
 */
export class WriteOrder {
  readonly #lanes = new Map<Id, Lane>();
  /** The turns that are looking up their entity, oldest first, each with what it may be. */
  readonly #searching = new Map<Turn, (entity: Id) => boolean>();
  readonly #heldUp = new Set<Id>();
  #count = 0;

  take(): Turn {
    return new Turn(this.#count++);
  }

  /** Call it at once after `take`; `enter` or `leave` ends the search. */
  search(turn: Turn, mayBe: (entity: Id) => boolean): void {
    this.#searching.set(turn, mayBe);
  }

  /** Gives a promise if the turn has to wait, and undefined if it may run now. */
  enter(turn: Turn, entity: Id): Promise<void> | undefined {
    const lane = ensure(this.#lanes, entity, () => ({
      running: undefined,
      first: undefined,
      last: undefined,
    }));
    turn.entity = entity;
    turn.started = undefined;
    insertInOrder(lane, turn);
    this.#endSearch(turn);
    this.#advance(entity);
    if (lane.running === turn) return undefined;
    turn.started = new Deferred();
    return turn.started.promise;
  }

  leave(turn: Turn): void {
    const { entity } = turn;
    this.#endSearch(turn);
    if (entity === undefined) return;
    turn.entity = undefined;
    (this.#lanes.get(entity) as Lane).running = undefined;
    this.#advance(entity);
  }

  #endSearch(turn: Turn): void {
    if (!this.#searching.delete(turn)) return;
    const heldUp = [...this.#heldUp];
    this.#heldUp.clear();
    for (const entity of heldUp) this.#advance(entity);
  }

  #advance(entity: Id): void {
    const lane = this.#lanes.get(entity);
    if (lane === undefined || lane.running !== undefined) return;
    const turn = lane.first;
    if (turn === undefined) {
      this.#lanes.delete(entity);
    } else if (this.#mayOvertake(turn, entity)) {
      this.#heldUp.add(entity);
    } else {
      lane.first = turn.next;
      if (turn.next === undefined) lane.last = undefined;
      else turn.next.previous = undefined;
      turn.next = undefined;
      lane.running = turn;
      turn.started?.resolve();
    }
  }

  #mayOvertake(turn: Turn, entity: Id): boolean {
    for (const [earlier, mayBe] of this.#searching) {
      if (earlier.number > turn.number) return false;
      if (mayBe(entity)) return true;
    }
    return false;
  }
}

function insertInOrder(lane: Lane, turn: Turn): void {
  let before = lane.last;
  while (before !== undefined && before.number > turn.number) before = before.previous;
  turn.previous = before;
  turn.next = before === undefined ? lane.first : before.next;
  if (before === undefined) lane.first = turn;
  else before.next = turn;
  if (turn.next === undefined) lane.last = turn;
  else turn.next.previous = turn;
}
