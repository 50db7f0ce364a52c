import { ensure, SetMap } from '../common/objects.js';
import { afterTick } from '../common/time.js';
import type { Answer } from '../memory/entries.js';
import type { Flight, Waiter } from './flight.js';
import type { Load } from './load.js';
import type { Request } from './request.js';

interface Retry {
  readonly number: number;
  readonly answer: Answer | Promise<Answer>;
  /** Whether its batch still takes values. */
  open: boolean;
}

/**
 * One request's malformed value can fail a whole load, with that value in the error's text. So a
 * request that waited for a failed load, which held values that it did not ask for, tries its own
 * once more. If that fails too the source is down, and the request makes no further call for the
 * other loads that it had joined by then.
 */
export class Retries {
  /** How many have begun. */
  count = 0;
  /** For each failed load, the requests that had asked for all of its values. */
  private readonly owners = new WeakMap<Load, ReadonlySet<Request>>();
  /** By request, then by key and place. */
  private readonly latest = new WeakMap<Request, Map<string, Retry>>();

  isDue(flight: Flight<Load>, request: Request): boolean {
    return flight.ending === 'failed' && !this.ownersOf(flight.load).has(request);
  }

  async run({ view, retriesBefore }: Waiter, ask: () => Answer | Promise<Answer>): Promise<Answer> {
    const retries = ensure(this.latest, view.request, () => new Map());
    const name = `${view.key.position}:${view.place}`;
    const earlier = retries.get(name);
    if (earlier?.open) return ask();
    if (earlier !== undefined && earlier.number > retriesBefore) {
      await earlier.answer;
      return ask();
    }
    const retry = { number: ++this.count, answer: ask(), open: true };
    retries.set(name, retry);
    afterTick(() => {
      retry.open = false;
    });
    return retry.answer;
  }

  private ownersOf(load: Load): ReadonlySet<Request> {
    return ensure(this.owners, load, () => {
      const failed = load.flights.filter(({ ending }) => ending === 'failed');
      const asked = new SetMap<Request, Flight<Load>>();
      for (const flight of failed) {
        for (const { view } of flight.waiters ?? []) asked.add(view.request, flight);
      }
      return new Set([...asked.keys()].filter((by) => asked.get(by)?.size === failed.length));
    });
  }
}
