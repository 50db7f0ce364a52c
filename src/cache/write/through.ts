import { ensure } from '../../common/objects.js';
import { Deferred } from '../../common/promises.js';
import { afterTick } from '../../common/time.js';
import type { Id } from '../../keys/id.js';
import type { Changes } from '../changes.js';
import type { Commit } from '../commit.js';
import type { Events } from '../events.js';
import type { Invalidator } from '../invalidation/invalidator.js';
import type { Journal } from '../invalidation/journal.js';
import type { Mark } from '../invalidation/marks.js';
import { Failure } from '../load/match.js';
import type { Settings } from '../settings.js';
import type { TierLink } from '../tier/link.js';
import type { Writer } from '../types.js';
import type { View } from '../view.js';
import { type Change, callWriter, type Written } from './writer.js';

export interface WriteParts {
  readonly settings: Settings;
  readonly journal: Journal;
  readonly commit: Commit;
  readonly changes: Changes;
  readonly invalidator: Invalidator;
  readonly tier: TierLink | undefined;
  readonly events: Events;
}

export interface Receipt {
  /** The entity as it is now cached, or as it was given. */
  readonly entity: object | undefined;
  /** Settles when the tier has been told. It never rejects. */
  readonly announced?: Promise<void> | undefined;
}

interface Batch {
  readonly view: View;
  readonly changes: Change[];
  readonly receipts: Deferred<Receipt>[];
}

/** Takes the changes of one tick and context to the writer, and to the cache once it succeeds. */
export class WriteThrough {
  readonly #parts: WriteParts;
  readonly #writer: Writer;
  /** By context, then by kind of change and partition. */
  readonly #open = new Map<unknown, Map<string, Batch>>();

  constructor(parts: WriteParts, writer: Writer) {
    this.#parts = parts;
    this.#writer = writer;
  }

  write(view: View, change: Change): Promise<Receipt> {
    const batches = ensure(this.#open, view.context, () => new Map());
    const name = `${change.kind}:${view.sharing}:${view.partition}`;
    let batch = batches.get(name);
    if (batch === undefined || batch.changes.length >= this.#parts.settings.maxBatchSize) {
      const opened: Batch = { view, changes: [], receipts: [] };
      batch = opened;
      batches.set(name, opened);
      afterTick(() => {
        this.#open.delete(view.context);
        void this.#send(opened);
      });
    }
    const receipt = new Deferred<Receipt>();
    batch.changes.push(change);
    batch.receipts.push(receipt);
    return receipt.promise;
  }

  async #send({ view, changes, receipts }: Batch): Promise<void> {
    const { settings, journal, commit, tier, events } = this.#parts;
    const version = journal.begin();
    try {
      const results = await callWriter(this.#writer, settings.keys, view, changes);
      // A row invalidated while the writer worked may have been written again by someone else.
      const outdated = results.map(
        (row) => row !== undefined && !(row instanceof Failure) && commit.isStaleRow(row, version),
      );
      const marks = changes.flatMap((change, at) =>
        this.#apply(view, change, results[at], outdated[at]),
      );
      const announced = marks.length > 0 ? tier?.announce(marks) : undefined;
      for (const [at, change] of changes.entries()) {
        const result = results[at];
        const given = change.kind === 'save' ? change.entity : undefined;
        if (result instanceof Failure) receipts[at]?.reject(result.error);
        else receipts[at]?.resolve({ entity: result?.value ?? given, announced });
      }
    } catch (error) {
      for (const receipt of receipts) receipt.reject(error);
    } finally {
      journal.end();
      events.flush();
    }
  }

  #apply(view: View, change: Change, result: Written, outdated: boolean | undefined): Mark[] {
    const { settings, changes, invalidator } = this.#parts;
    if (result instanceof Failure) return [];
    if (change.kind === 'remove')
      return invalidator.removed(settings.keys.primary, change.ids[0] as Id);
    if (result === undefined) return invalidator.written(change.ids);
    return outdated ? invalidator.written(result.ids) : changes.set(view, result);
  }
}
