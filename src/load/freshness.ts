import { PerTick } from '../common/per-tick.js';
import { tick } from '../memory/journal.js';
import type { Memory } from '../memory/memory.js';
import { lastWrite } from '../memory/upstream.js';
import { batchCalls } from './nested-reads.js';
import { behind, type View } from './view.js';

/** As of when a read must be, on the journal's clock. A batch function reads for all who wait for it. */
export function momentOf({ firstRead, madeAt }: View): number {
  const caller = batchCalls.current;
  if (caller === undefined) return firstRead?.momentAt(madeAt) ?? tick();
  return Math.max(caller.moment, firstRead?.momentAt(madeAt) ?? 0);
}

/** Holds back the reads that would take an earlier load's answer before a feed has vouched for it. */
export class Freshness {
  /** A list's values have one view, and wait as one. */
  private readonly waits = new PerTick(() => new Map<View, [Promise<unknown>, Promise<View>]>());

  constructor(private readonly memory: Memory) {}

  /** Undefined if the read may go on. Otherwise gives the view to read again with, which waits no more. */
  wait(view: View): Promise<View> | undefined {
    const { memory } = this;
    if (!memory.followsFeeds || view.hasWaited || view.background) return undefined;
    const since = momentOf(view);
    const written = lastWrite();
    const poll = memory.catchUp(since, written);
    return poll && this.viewAfter(poll, view, since, written);
  }

  private viewAfter(
    poll: Promise<unknown>,
    view: View,
    since: number,
    written: number,
  ): Promise<View> {
    const { memory } = this;
    const earlier = this.waits.value?.get(view);
    if (earlier?.[0] === poll) return earlier[1];
    const next = poll.then((): View => {
      const isCurrent = !memory.isBehind() && memory.catchUp(since, written) === undefined;
      return { ...(isCurrent ? view : behind(view)), hasWaited: true };
    });
    this.waits.ensure().set(view, [poll, next]);
    return next;
  }
}
