import { attached } from '../common/attached.js';
import { ensure, isObject, SetMap } from '../common/objects.js';
import { afterTick } from '../common/time.js';
import type { Answer } from '../memory/entries.js';
import type { Flight } from './flight.js';
import type { Load } from './load.js';
import type { View } from './view.js';

/** One reader's wait for a flight that is not wholly its request's own. */
export interface Join {
  readonly request: unknown;
  readonly view: View;
  readonly flight: Flight<Load>;
  /** How many retries had begun by then. */
  readonly after: number;
}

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
  private readonly joins = attached<Load, Join[]>();
  /** For each failed load, the requests that had asked for all of its values. */
  private readonly owners = new WeakMap<Load, ReadonlySet<unknown>>();
  /** By request, then by key and place. */
  private readonly latest = new WeakMap<object, Map<string, Retry>>();
  private count = 0;

  /** Undefined for a reader whose failure is final: a refresh, or the load's only request. */
  join(view: View, flight: Flight<Load>, merges: boolean): Join | undefined {
    const { load } = flight;
    const named = requestOf(view);
    // Without a context, only a later tick tells one request from another.
    const request = named ?? (load.started ? view : undefined);
    const owns = !merges && !load.view.background && request === requestOf(load.view);
    if (owns || view.background || load.view.sharing !== 'shared') return undefined;
    const join = { request, view, flight, after: this.count };
    ensure(this.joins, load, () => []).push(join);
    return join;
  }

  isDue({ request, flight }: Join): boolean {
    return flight.ending === 'failed' && !this.ownersOf(flight.load).has(request);
  }

  async run(join: Join, ask: () => Answer | Promise<Answer>): Promise<Answer> {
    const { request, view, after } = join;
    const holder = isObject(request) ? request : view;
    const retries = ensure(this.latest, holder, () => new Map());
    const name = `${view.key.position}:${view.place}`;
    const earlier = retries.get(name);
    if (earlier?.open) return ask();
    if (earlier !== undefined && earlier.number > after) {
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

  private ownersOf(load: Load): ReadonlySet<unknown> {
    return ensure(this.owners, load, () => {
      const failed = load.flights.filter(({ ending }) => ending === 'failed');
      const asked = new SetMap<unknown, Flight<Load>>();
      for (const { request, flight } of this.joins.get(load) ?? []) asked.add(request, flight);
      return new Set(
        [...asked.keys()].filter((by) => failed.every((it) => asked.get(by)?.has(it))),
      );
    });
  }
}

function requestOf(view: View): unknown {
  return view.loader?.source ?? view.context;
}
