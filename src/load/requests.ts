import { abortable } from '../common/abortable.js';
import { snapshot } from '../keys/args.js';
import type { Id } from '../keys/id.js';
import { type Answer, type Cached, List } from '../memory/entries.js';
import type { Memory } from '../memory/memory.js';
import type { Batcher } from './batcher.js';
import { answerOf, type Flight } from './flight.js';
import type { Load } from './load.js';
import { Retries } from './retries.js';
import type { LoadSettings } from './types.js';
import { pin, present, takesCopies, takesHits, type View } from './view.js';

/**
 * A caller's side of a load: it begins or joins a flight, and asks again if that will not do.
 *
 * A flight was begun for somebody else, and earlier. Whether its answer will do for a joiner shows
 * only at its end: a load by email does not know which id it will bring, and so not whether an
 * invalidation has overtaken it. The joiner asks again if that invalidation may have come before it
 * joined, if the context that made the call has changed meanwhile, or if all who began the load
 * have aborted. A reader who was there before the invalidation keeps the older answer, as it would
 * have from the source.
 */
export class Requests {
  private readonly retries = new Retries();

  constructor(
    private readonly memory: Memory<LoadSettings>,
    private readonly batcher: Batcher,
  ) {}

  /** What memory has for a read, leaving out what its loader has cleared. */
  recall(view: View, id: Id, now: number): Cached | undefined {
    const entry = this.memory.contents.recall(view, id, now);
    const cleared = view.loader?.clearedAt;
    if (entry === undefined || cleared === undefined) return entry;
    return entry.version > cleared && entry.isFirstHand ? entry : undefined;
  }

  /** `counted` is false for a read that has been counted, or that is no caller's. */
  request(view: View, id: Id, value: unknown, counted: boolean): Promise<Answer> | Flight {
    const { counts } = this.memory.stats;
    const { signal } = view;
    const joined = this.batcher.joinable(view, id);
    const flight = joined ?? this.batcher.add(view, id, value);
    if (joined && counted) counts.joins++;
    if (!joined && view.reason === 'refresh') counts.refreshes++;

    const follows = joined || this.batcher.merges(view);
    const answer = follows ? this.follow(view, flight, snapshot(value)) : flight;
    if (!signal) return answer;
    return abortable(
      answerOf(answer),
      signal,
      joined ? undefined : () => flight.load.orphan(flight, signal.reason),
    );
  }

  /** The callbacks run in the AsyncLocalStorage state of this caller, as a second load must. */
  private follow(view: View, flight: Flight<Load>, value: unknown): Promise<Answer> {
    const { load, id } = flight;
    const late = this.memory.journal.changedSince(load.version);
    pin(view);
    if (!view.background) load.holdProcess();
    const join = this.retries.join(view, flight, this.batcher.merges(load.view));
    return flight.promise.then(
      (answer) => {
        const tooOld = (late && flight.stale) || (flight.ending === 'copy' && !takesCopies(view));
        return tooOld || isForAnother(load, view)
          ? this.again(view, id, value)
          : present(view, answer);
      },
      (error: unknown) => {
        if (flight.ending === 'abandoned' || isForAnother(load, view))
          return this.again(view, id, value);
        if (join === undefined || !this.retries.isDue(join)) throw error;
        return this.retries.run(join, () => this.again({ ...view, sharing: 'alone' }, id, value));
      },
    );
  }

  private again(view: View, id: Id, value: unknown): Answer | Promise<Answer> {
    const { settings } = this.memory;
    if (view.signal?.aborted) throw view.signal.reason;
    const now = settings.now();
    const entry = takesHits(view) ? this.recall(view, id, now) : undefined;
    return entry === undefined || isPastBlockAfter(settings, entry, now)
      ? answerOf(this.request(view, id, value, false))
      : present(view, entry.value);
  }
}

/** Whether a read must wait for a reload. A list is younger than rows that it took from memory. */
export function isPastBlockAfter(
  { blockAfter }: LoadSettings,
  entry: Cached,
  now: number,
): boolean {
  if (blockAfter === Infinity) return false;
  const isPast = ({ loadedAt }: Cached): boolean => now - loadedAt >= blockAfter;
  return isPast(entry) || (entry instanceof List && entry.members.some(isPast));
}

/** What a load gives whose context has changed is only for those who have that very context. */
function isForAnother(load: Load, view: View): boolean {
  if (!load.context.changed || load.view.sharing !== 'shared' || view === load.view) return false;
  return view.context === undefined || view.context !== load.view.context;
}
