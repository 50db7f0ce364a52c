import type { Info } from './tick.js';

type ReadEach = (values: unknown[], context: unknown, info: Info) => unknown[] | Promise<unknown[]>;

interface Gathering {
  readonly context: unknown;
  readonly request: unknown;
  readonly values: unknown[];
  /** A promise of the latest value's answer. */
  promise(): Promise<unknown>;
}

/**
 * Makes one list of a field's single reads. Once a request has missed, even its hits are promises
 * (see `tick.ts`), so they lose nothing by waiting for the next promise job. A list's reads then
 * share their view and their wait, and the processor fetches their entries side by side.
 */
export class Gatherer {
  private latest: Gathering | undefined = undefined;

  constructor(private readonly readEach: ReadEach) {}

  /** Undefined for a read that must be made now. */
  add(value: unknown, context: unknown, info: Info): Promise<unknown> | undefined {
    const request = info?.variableValues;
    // An object may change meanwhile, and a caller with no request may be a batch function.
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
