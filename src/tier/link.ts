import type { Lookaside, Lookup } from '../load/hooks.js';
import type { LoadSettings } from '../load/types.js';
import type { View } from '../load/view.js';
import type { Mark } from '../memory/marks.js';
import type { Memory } from '../memory/memory.js';
import type { Upstream } from '../memory/upstream.js';
import { TierLookup } from './lookup.js';
import { shapeOf } from './names.js';
import type { Tier, TierChannel } from './tier.js';

/**
 * Joins a cache to its tier, a second level that several processes share. This floor holds to
 * three things:
 *
 * - The tier is given only what the source has just said, and gives back each answer's age.
 * - A record depends on the same marks as an entry in memory, so one invalidation reaches both.
 * - A tier that is slow or down costs a read its `timeout` at most, and never fails it.
 */
export class TierLink implements Lookaside {
  private readonly channel: TierChannel;

  /** `mayWrite`: a writer may be at work on a row that it will cache, which no count shows. */
  constructor(
    private readonly memory: Memory<LoadSettings>,
    tier: Tier,
    mayWrite: boolean,
  ) {
    const { settings, contents, invalidator, events, stats } = memory;
    const { keys } = settings;
    const isKnown = (mark: Mark): boolean => mark[0] === 'all' || keys.find(mark[1]) !== undefined;
    this.channel = tier.attach({
      name: settings.name,
      shape: shapeOf(keys),
      freezes: settings.freeze,
      isUnused: () => !mayWrite && contents.size + stats.counts.loads + stats.counts.tierHits === 0,
      invalidated: (marks) => invalidator.apply(marks.every(isKnown) ? marks : [['all']]),
      suspend: (suspended) => {
        contents.suspend(suspended);
        invalidator.apply([['all']]);
      },
      error: (error) => events.error(error),
      isFirst: (topic) => events.isFirst(`tier: ${topic}`),
    });
  }

  get upstream(): Upstream | undefined {
    const { isBehind } = this.channel;
    return isBehind && { isBehind };
  }

  begin(view: View, version: number): Lookup {
    return new TierLookup(this.memory, this.channel, view, version, (marks) =>
      this.announce(marks),
    );
  }

  invalidate(marks: readonly Mark[]): Promise<void> {
    return this.channel.invalidate(marks);
  }

  /** For callers whose own work has succeeded: a failure goes to the `error` listeners. */
  announce(marks: readonly Mark[]): Promise<void> | undefined {
    if (marks.length === 0) return undefined;
    return this.invalidate(marks).catch((error: unknown) => this.memory.events.error(error));
  }

  close(): Promise<void> {
    return this.channel.close();
  }
}
