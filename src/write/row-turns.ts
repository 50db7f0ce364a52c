import { ensure } from '../common/objects.js';
import type { Id } from '../keys/id.js';
import { Line, type Place } from './line.js';

/** The operations of all scopes on one primary key. */
interface RowQueue {
  readonly writes: Line;
  readonly updates: Line;
  /** The number of the latest to arrive. */
  arrivals: number;
  members: number;
}

export type RowQueues = Map<Id, RowQueue>;

/**
 * One operation's turn among those of other scopes. One primary key in two scopes may be one row,
 * as with a scope for each viewer. So an update has it to itself, while saves and removes, which
 * start from no row, wait only for updates.
 *
 * These turns go by arrival and `WriteOrder`'s by call, so waiting for one while holding the other
 * could deadlock. An operation takes this one last, and pauses it whenever it waits for the other.
 */
export class RowTurn {
  private readonly queue: RowQueue;
  private number = 0;
  private places: (readonly [Line, Place])[] = [];

  constructor(
    private readonly queues: RowQueues,
    private readonly id: Id,
    private readonly isUpdate: boolean,
  ) {
    this.queue = ensure(queues, id, () => ({
      writes: new Line(),
      updates: new Line(),
      arrivals: 0,
      members: 0,
    }));
    this.queue.members++;
  }

  /** Whether another operation has arrived since this one, and so may have run during a pause. */
  get isContested(): boolean {
    return this.queue.arrivals !== this.number;
  }

  /** Gives what to wait for, if anything. */
  take(): Promise<void> | undefined {
    const { writes, updates } = this.queue;
    this.number = ++this.queue.arrivals;
    const lines = this.isUpdate ? [writes, updates] : [writes];
    this.places = lines.map((line) => [line, line.join(this.number)]);
    return (this.isUpdate ? writes : updates).ahead(this.number);
  }

  pause(): void {
    for (const [line, place] of this.places) line.leave(place);
    this.places = [];
  }

  end(): void {
    this.pause();
    if (--this.queue.members === 0) this.queues.delete(this.id);
  }
}
