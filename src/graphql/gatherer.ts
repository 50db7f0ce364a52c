import type { Items } from '../load/flight.js';
import type { Info } from './tick.js';

type ReadEach = (values: unknown[], context: unknown, info: Info) => Items;

interface Gathering {
  readonly context: unknown;
  readonly request: unknown;
  readonly values: unknown[];
  /** A promise of the latest value's answer. */
  promise(): Promise<unknown>;
}

/**
 * Makes one list of a request's single reads by a key. Once it has missed, even its hits are promises
 * (see `tick.ts`), so they can wait for the next promise job. As a list they share their view and
 * their wait, and the processor fetches their entries side by side. All are read in the
 * AsyncLocalStorage state of the first.
 */
export class Gatherer {
  private latest: Gathering | undefined = undefined;

  constructor(private readonly readEach: ReadEach) {}

  /** Undefined for a read that must be made now. */
  add(value: unknown, context: unknown, info: Info): Promise<unknown> | undefined {
    const request = info?.variableValues;
    // An object may change meanwhile. A caller with no request may be a batch function, whose reads
    // `NestedReads` tells by their AsyncLocalStorage state.
    if (typeof value === 'object' || request === undefined) return undefined;
    if (this.latest?.request !== request || this.latest.context !== context)
      this.latest = this.begin(request, context, info);
    this.latest.values.push(value);
    return this.latest.promise();
  }

  private begin(request: unknown, context: unknown, info: Info): Gathering {
    const values: unknown[] = [];
    const answers = Promise.resolve().then(() => {
      if (this.latest?.values === values) this.latest = undefined;
      return this.readEach(values, context, info);
    });
    // A promise calls back in the order in which it was asked.
    let given = 0;
    const next = (all: unknown[]): unknown => all[given++];
    return { context, request, values, promise: () => answers.then(next) };
  }
}
