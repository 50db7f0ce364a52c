import { roughlyNow } from '../common/clock.js';
import { ensure, isObject } from '../common/objects.js';
import { PerTick } from '../common/per-tick.js';
import { tick } from '../memory/journal.js';

/** Stands for a request. Its reads share batches, retries, a tally and a `FirstRead`. */
export type Request = object;

/** A context that lives longer, as a subscription's does, stands for a new request. */
const LONGEST_REQUEST = 1000;

class TickOfReads {}

const byValue = new PerTick(() => new Map<unknown, Request>());
const firstReads = new WeakMap<Request, FirstRead>();

/**
 * The request of a read: its context, unless it has another owner, such as a loader with no context.
 * Reads with no object to tell them apart are one request for a tick.
 */
export function requestOf(owner: object | undefined, context: unknown): Request {
  if (owner !== undefined) return owner;
  return isObject(context) ? context : ensure(byValue.ensure(), context, () => new TickOfReads());
}

/** False for what may stand for several, since nothing told them apart. */
export function isOneRequest(request: Request): boolean {
  return !(request instanceof TickOfReads);
}

/** Undefined for a read with no object to stand for its request, which is as of its own moment. */
export function firstReadOf(owner: object | undefined, context: unknown): FirstRead | undefined {
  const request = owner ?? context;
  return isObject(request) ? ensure(firstReads, request, () => new FirstRead()) : undefined;
}

/** When a request began to read. It must get nothing older than the source had then. */
export class FirstRead {
  private at = tick();
  private until = roughlyNow() + LONGEST_REQUEST;

  /** On the journal's clock. */
  momentAt(now = roughlyNow()): number {
    if (now > this.until) [this.at, this.until] = [tick(), now + LONGEST_REQUEST];
    return this.at;
  }
}
