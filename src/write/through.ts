import { ensure } from '../common/objects.js';
import { Deferred } from '../common/promises.js';
import { afterTick } from '../common/time.js';
import type { Id } from '../keys/id.js';
import type { RowId } from '../keys/key.js';
import { Failure } from '../load/match.js';
import type { View } from '../load/view.js';
import type { Mark } from '../memory/marks.js';
import type { Caller, RowEdit, WriteParts } from './types.js';
import { callWriter, type Written } from './writer-call.js';

export interface Receipt {
  /** The entity as it was stored, and its ids. */
  readonly entity: object | undefined;
  readonly ids: readonly RowId[] | undefined;
  /** Settles when the tier has been told. It never rejects. */
  readonly announced: Promise<void> | undefined;
}

interface Batch extends Caller {
  readonly edits: RowEdit[];
  readonly receipts: Deferred<Receipt>[];
}

/** Takes the edits of one tick and context to the writer, and to the cache once it succeeds. */
export class WriteThrough {
  /** By context, then by kind of edit and partition. */
  private readonly open = new Map<unknown, Map<string, Batch>>();

  constructor(private readonly parts: WriteParts) {}

  write(caller: Caller, edit: RowEdit): Promise<Receipt> {
    const batch = this.batchFor(caller, edit);
    const receipt = new Deferred<Receipt>();
    batch.edits.push(edit);
    batch.receipts.push(receipt);
    return receipt.promise;
  }

  private batchFor({ view, context }: Caller, edit: RowEdit): Batch {
    // Without a context, nothing tells one AsyncLocalStorage transaction from another.
    const party = view.sharing === 'bypass' ? (view.context ?? view) : view.context;
    const batches = ensure(this.open, party, () => new Map());
    const name = `${edit.kind}:${view.sharing}:${view.partition}`;
    const open = batches.get(name);
    if (open !== undefined && open.edits.length < this.parts.memory.settings.maxBatchSize)
      return open;

    const batch: Batch = { view, context, edits: [], receipts: [] };
    batches.set(name, batch);
    afterTick(() => {
      this.open.delete(party);
      void this.send(batch);
    });
    return batch;
  }

  private async send(batch: Batch): Promise<void> {
    const { edits, receipts } = batch;
    try {
      await callWriter(this.parts, batch, edits, (all) => this.land(batch, all));
    } catch (error) {
      for (const receipt of receipts) receipt.reject(error);
    }
  }

  private land({ view, receipts }: Batch, results: readonly (Written | Failure)[]): void {
    const marks = results.flatMap((it) => (it instanceof Failure ? [] : this.apply(view, it)));
    const announced = this.parts.announce(marks);
    for (const [at, result] of results.entries()) {
      if (result instanceof Failure) receipts[at]?.reject(result.error);
      else {
        // The cache may have taken a copy of the row.
        const entity = result.row?.value ?? result.entity;
        receipts[at]?.resolve({ entity, ids: result.ids, announced });
      }
    }
  }

  private apply(view: View, { entity, ids, row }: Written): Mark[] {
    const { commit, invalidator } = this.parts.memory;
    if (entity === undefined) return invalidator.removed(ids[0] as Id);
    if (row !== undefined && view.sharing !== 'bypass') return commit.set(view, row);
    return invalidator.written(ids);
  }
}
