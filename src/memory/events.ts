import { toError, warn } from '../common/errors.js';
import { badOption, choiceOption } from '../common/options.js';
import { Outbox } from '../common/outbox.js';
import { isThenable } from '../common/promises.js';
import { afterTick } from '../common/time.js';
import type { MemorySettings } from './settings.js';

export type ChangeCause =
  'load' | 'refresh' | 'set' | 'invalidate' | 'expire' | 'evict' | 'displace';

/** An entity has entered this process's memory, has left it, or was replaced. */
export interface ChangeEvent<Row = object> {
  /** Why. `'displace'` is for an entity whose unique value a loaded row has taken. */
  readonly cause: ChangeCause;
  /** Undefined for an entity that entered the cache. */
  readonly before: Row | undefined;
  /** Undefined for an entity that left it. */
  readonly after: Row | undefined;
}

type Listener = (event: unknown) => unknown;

const WARNING_INTERVAL = 10_000;

// One of each for the process, since a change to one cache may drop the entries of another.
const outbox = new Outbox<() => void>((tell) => tell());
let depth = 0;

/** Runs steps that belong together. Listeners hear of their changes when the outermost ends. */
export function atomically<T>(steps: () => T): T {
  depth++;
  try {
    return steps();
  } finally {
    if (--depth === 0) outbox.flush();
  }
}

/**
 * Tells listeners of changes and of background failures, and survives what they throw.
 *
 * A listener may read or write the cache, so it must never run in the middle of a change, when an
 * entity is in some indexes and not in others. Changes therefore only queue their events, and the
 * end of the outermost `atomically` tells them. What a listener then causes joins the same queue,
 * which keeps events in the order of their changes for every listener.
 */
export class Events {
  // Replaced rather than changed, so that a listener may subscribe or leave while being called.
  private readonly listeners: Record<'change' | 'error', readonly Listener[]> = {
    change: [],
    error: [],
  };
  private readonly reported = new Set<unknown>();
  private readonly topics = new Set<string>();
  private warnedAt = -Infinity;

  constructor(private readonly settings: MemorySettings) {}

  on(event: unknown, listener: unknown): () => void {
    const where = `${this.settings.name}: on(event, listener)`;
    const name = choiceOption(`${where}: event`, event ?? null, ['change', 'error']);
    if (typeof listener !== 'function')
      throw badOption(`${where}: listener`, 'a function', listener);
    let subscribed = true;
    const subscription: Listener = (payload) => subscribed && listener(payload);
    this.listeners[name] = [...this.listeners[name], subscription];
    return () => {
      subscribed = false;
      this.listeners[name] = this.listeners[name].filter((each) => each !== subscription);
    };
  }

  get hasChangeListeners(): boolean {
    return this.listeners.change.length > 0;
  }

  /** Notes a change. It must be made inside `atomically`. */
  change(cause: ChangeCause, before: object | undefined, after: object | undefined): void {
    if (this.hasChangeListeners) this.queue({ cause, before, after });
  }

  private queue(event: ChangeEvent): void {
    outbox.add(() => notify(this.listeners.change, event, (error) => this.error(error)));
  }

  error(thrown: unknown): void {
    if (this.listeners.error.length === 0) this.warnAtTimes(thrown);
    else notify(this.listeners.error, toError(thrown), (error) => this.warnAtTimes(error));
  }

  /** For a failure in the middle of a change, when no listener may run. */
  errorLater(thrown: unknown): void {
    outbox.add(() => this.error(thrown));
  }

  /** For a failure that all the key values of a load share: reports it for the first of them. */
  errorOnce(thrown: unknown): void {
    if (this.reported.has(thrown)) return;
    if (this.reported.size === 0) afterTick(() => this.reported.clear());
    this.reported.add(thrown);
    this.error(thrown);
  }

  /** For a fault that is told only once: true the first time that its topic is named. */
  isFirst(topic: string): boolean {
    return !this.topics.has(topic) && Boolean(this.topics.add(topic));
  }

  stopChanges(): void {
    this.listeners.change = [];
  }

  private warnAtTimes(thrown: unknown): void {
    const now = this.settings.now();
    if (now - this.warnedAt < WARNING_INTERVAL) return;
    this.warnedAt = now;
    warn(
      `${this.settings.name}: a background task failed: ${toError(thrown).message} ` +
        `(Listen with cache.on('error', …) to get every such failure.)`,
    );
  }
}

function notify(
  listeners: readonly Listener[],
  payload: unknown,
  onFailure: (error: unknown) => void,
): void {
  for (const listener of listeners) {
    try {
      const result = listener(payload);
      if (isThenable(result)) result.then(undefined, onFailure);
    } catch (error) {
      onFailure(error);
    }
  }
}
