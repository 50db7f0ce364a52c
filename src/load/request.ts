import { ensure, isObject } from '../common/objects.js';
import { PerTick } from '../common/per-tick.js';

/** Stands for a request. Its reads share batches, retries and a tally, and wait for each other's misses. */
export type Request = object;

const byValue = new PerTick(() => new Map<unknown, Request>());

/**
 * The request of a read: its context, unless it has another owner, such as a loader with no context.
 * Reads with no object to tell them apart are one request for a tick.
 */
export function requestOf(owner: object | undefined, context: unknown): Request {
  if (owner !== undefined) return owner;
  return isObject(context) ? context : ensure(byValue.ensure(), context, () => ({}));
}
