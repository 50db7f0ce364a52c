import { OpenCalls } from '../common/open-calls.js';
import { Deferred } from '../common/promises.js';
import type { Id } from '../keys/id.js';
import type { RowIds } from '../keys/keys.js';
import type { Amendment, Asked, Overlay } from '../load/hooks.js';
import type { View } from '../load/view.js';
import { type Address, scopeOf } from '../memory/address.js';
import { tick } from '../memory/journal.js';
import type { Accepted, Backlog } from './backlog.js';
import { Deque } from './deque.js';
import { cachedIds } from './names.js';
import { WriteSender } from './sender.js';
import type { BehindSettings, Caller, RowEdit, WriteParts, Writer } from './types.js';

const HUNG_WRITER = {
  what: 'the writes behind that this read must see did not land',
  fix: 'Check the writer.',
};

interface WaitingCaller {
  readonly caller: Caller;
  readonly edit: RowEdit;
  readonly accepted: Deferred<void>;
}

/** Takes edits into the cache at once, as far as there is room, and shows them to every load. */
export class WriteBehind implements Overlay {
  readonly sender: WriteSender;
  /** So that the writer's own code is never made to wait for itself. */
  private readonly writerCalls = new OpenCalls<true>();
  private readonly waiting = new Deque<WaitingCaller>();

  constructor(
    private readonly parts: WriteParts,
    private readonly options: BehindSettings,
    readonly backlog: Backlog,
  ) {
    const writer: Writer = {
      save: (...args) => this.writerCalls.track(true, () => parts.writer.save(...args)),
      remove: (...args) => this.writerCalls.track(true, () => parts.writer.remove(...args)),
    };
    this.sender = new WriteSender({ ...parts, writer }, options, backlog, () => this.admit());
  }

  /** Gives undefined if the cache has the edit now, and a promise if it must wait for room. */
  write(caller: Caller, edit: RowEdit): Promise<void> | undefined {
    if (this.accept(caller, edit)) return undefined;
    const accepted = new Deferred<void>();
    this.waiting.push({ caller, edit, accepted });
    return accepted.promise;
  }

  get isActive(): boolean {
    return this.backlog.size > 0;
  }

  answer(address: Address, id: Id): object | null | undefined {
    return this.backlog.rows.answer(address, id);
  }

  bearsOn(view: View, id: Id): boolean {
    // A transaction is shown no pending write, so all that matter are hidden from it.
    return this.isActive && this.backlog.hides({ ...view, sharing: 'bypass' }, id);
  }

  /**
   * The writer joins no load, since that may be waiting for it. Where its own would wait, it gets
   * the source's present answer, which is too old to share.
   */
  viewToLoad(view: View, id: Id): View {
    if (view.sharing === 'bypass' || !this.writerCalls.current) return view;
    return { ...view, sharing: this.backlog.hides(view, id) ? 'bypass' : 'alone' };
  }

  /** With nothing pending, the journal covers all later writes. */
  begin(view: View, asked: readonly Asked[], version: number): Amendment | undefined {
    if (!this.isActive) return undefined;
    const ids = asked.map(({ id }) => id);
    // Only the source knows whether a row passes a filter, or how it looks under other arguments.
    const until = this.sender.hurry(this.backlog.hiddenFrom(view, ids));
    return this.backlog.rows.watch(view, version, until && { until, ...HUNG_WRITER });
  }

  private admit(): void {
    for (let next = this.waiting.first; next; next = this.waiting.first) {
      if (!this.accept(next.caller, next.edit)) return;
      this.waiting.shift();
      next.accepted.resolve();
    }
  }

  /** False if there is no room for it. */
  private accept({ view, context }: Caller, edit: RowEdit): boolean {
    const { memory } = this.parts;
    const { backlog, sender } = this;
    const { partition } = view;
    const [scope, id, at] = [scopeOf(partition), edit.ids[0] as Id, tick()];
    const row = edit.kind === 'save' ? { value: edit.entity, ids: edit.ids as RowIds } : null;
    const accepted: Accepted = { view, context, edit, scope, partition, id, row, at, marks: [] };
    const last = backlog.latest(scope, id);
    if (last && !sender.hasSent(last) && backlog.canMerge(last, accepted)) {
      backlog.merge(last, accepted);
    } else if (backlog.size < this.options.maxPending) {
      const before = last
        ? (last.latest.row?.ids ?? memory.settings.keys.all.map(() => null))
        : (cachedIds(memory, view, id) ?? edit.before);
      sender.add(backlog.add(accepted, before));
    } else {
      return false;
    }
    const marks = row ? memory.commit.set(view, row) : memory.invalidator.removed(id);
    for (const mark of marks) accepted.marks.push(mark);
    return true;
  }
}
