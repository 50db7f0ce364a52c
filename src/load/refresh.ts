import { KeyloaderError } from '../common/errors.js';
import { ensure } from '../common/objects.js';
import { badOption } from '../common/options.js';
import { ignorable } from '../common/promises.js';
import { detached, startBackgroundTimer, type Timer } from '../common/time.js';
import { snapshot } from '../keys/args.js';
import type { Id } from '../keys/id.js';
import { type Cached, isEntity } from '../memory/entries.js';
import type { Memory } from '../memory/memory.js';
import { answerOf } from './flight.js';
import type { Misses } from './misses.js';
import { LoaderKey } from './source.js';
import type { LoadSettings, RefreshSettings } from './types.js';
import { uncleared, type View } from './view.js';
import type { Views } from './views.js';

/** Made when an entry first grows old, and void once the entry has another version. */
interface Schedule {
  readonly version: number;
  dueAt: number;
  failures: number;
  underWay: boolean;
}

interface Queued {
  readonly entry: Cached;
  readonly schedule: Schedule;
  readonly id: Id;
  readonly value: unknown;
}

interface Queue {
  /** Built from the latest read that added to the queue. */
  view: View;
  readonly items: Queued[];
  readonly timer: Timer;
}

type Reload = (id: Id, value: unknown) => Promise<unknown>;

/** The backoff stops doubling at 1,024 times its start. */
const MAX_DOUBLINGS = 10;

/**
 * Reloads the entries that are read while they grow old, in batches and in the background.
 *
 * It has no timer for each entry. A hit on an old entry queues it, so what nobody reads costs
 * nothing, and just expires. An entry's schedule is made only then, and is kept beside it in a
 * WeakMap, so that entries need no field for it. A refresh is an ordinary load from there on: a
 * miss may join it, and the commit point discards it if a write has overtaken it.
 */
export class Refresher {
  private readonly schedules = new WeakMap<Cached, Schedule>();
  /** By key and place: so per scope, argument set and filter. */
  private readonly queues = new Map<string, Queue>();
  private underWay = 0;
  private closed = false;

  constructor(
    private readonly memory: Memory<LoadSettings>,
    private readonly views: Views,
    private readonly misses: Misses,
    private readonly options: RefreshSettings,
  ) {}

  /** Queues the entry that a read has hit, once its age, its jitter and its backoff have passed. */
  queueIfDue(read: View, entry: Cached, id: Id, value: unknown, now: number): void {
    if (now - entry.loadedAt >= this.options.minAge) this.queue(read, entry, id, value, now);
  }

  private queue(read: View, entry: Cached, id: Id, value: unknown, now: number): void {
    const { keys, sources, maxEntries } = this.memory.settings;
    const schedule = this.scheduleOf(entry);
    if (schedule.underWay || now < schedule.dueAt || this.underWay >= maxEntries) return;

    // By primary key where possible, so that reads by different keys share a call.
    const key = isEntity(entry) && sources[0] !== undefined ? keys.primary : read.key;
    const byLoader = sources[key.position] === undefined || read.loader?.name !== undefined;
    const source = byLoader ? read.loader?.source : sources[key.position];
    if (source === undefined) return;
    const kept = value instanceof LoaderKey && source.takesObjects ? value.copy() : snapshot(value);
    if (kept === undefined) {
      // Another key's answer would be stored as this one's, if its owner changed the object meanwhile.
      schedule.dueAt = Infinity;
      return;
    }
    const item: Queued =
      key === read.key
        ? { entry, schedule, id, value: kept }
        : { entry, schedule, id: entry.idAt(0) as Id, value: key.valueIn(entry.value as object) };
    const view: View = {
      ...read,
      key,
      context: this.options.context === undefined ? read.context : undefined,
      request: {},
      isolatedBy: undefined,
      sharing: 'shared',
      signal: undefined,
      reason: 'refresh',
      background: true,
      loader: byLoader ? uncleared(read.loader) : undefined,
    };

    const name = `${key.position}:${read.place}`;
    const queue = ensure(this.queues, name, () => this.newQueue(name, view));
    queue.view = view;
    queue.items.push(item);
    schedule.underWay = true;
    this.underWay++;
    if (queue.items.length >= this.options.batchSize) detached(() => this.send(name));
  }

  close(): void {
    this.closed = true;
    for (const queue of this.queues.values()) clearTimeout(queue.timer);
    this.queues.clear();
  }

  private scheduleOf(entry: Cached): Schedule {
    const held = this.schedules.get(entry);
    if (held?.version === entry.version) return held;
    const { minAge, maxAge } = this.options;
    const dueAt = entry.loadedAt + minAge + Math.random() * (maxAge - minAge);
    const schedule = { version: entry.version, dueAt, failures: 0, underWay: false };
    this.schedules.set(entry, schedule);
    return schedule;
  }

  private newQueue(name: string, view: View): Queue {
    const timer = startBackgroundTimer(this.send.bind(this, name), this.options.batchWait);
    return { view, items: [], timer };
  }

  private send(name: string): void {
    const queue = this.queues.get(name) as Queue;
    this.queues.delete(name);
    clearTimeout(queue.timer);
    const reload = this.reloaderFor(queue.view);
    for (const item of queue.items) void this.refresh(queue.view, item, reload);
  }

  /** Works a queue's context out once, so that its entries share one batch, or one failure. */
  private reloaderFor(queued: View): Reload | undefined {
    const { views, misses } = this;
    try {
      const view = { ...queued, context: this.contextOf(queued) };
      // The request that lent its context may have begun a transaction since.
      if (views.bypasses(view.context)) return undefined;
      return (id, value) => answerOf(misses.load(view, id, value, false));
    } catch (error) {
      return () => Promise.reject(error);
    }
  }

  private contextOf(view: View): unknown {
    const { views } = this;
    const { name } = this.memory.settings;
    if (this.options.context !== undefined) {
      const context = this.options.context(view.scope);
      if (!(context instanceof Promise)) return context;
      throw badOption(`${name}: refresh.context(scope)`, 'synchronous', ignorable(context));
    }
    if (!views.hasLeftScope(view)) return view.context;
    throw new KeyloaderError(
      'NO_SCOPE',
      `${name}: a refresh was not sent, because the context that it borrowed from a ` +
        'read now gives another scope. Give refreshes their own with refresh.context(scope).',
    );
  }

  private async refresh({ key, place }: View, item: Queued, reload?: Reload): Promise<void> {
    const { entry, schedule, id, value } = item;
    const { settings, contents, events } = this.memory;
    try {
      const held = contents.find(key, id, place, settings.now());
      if (reload === undefined || held !== entry || entry.version !== schedule.version) return;
      await reload(id, value);
      // Counts only if the answer did not renew the entry, which must not be asked for in a loop.
      schedule.dueAt = settings.now() + this.options.backoff;
    } catch (error) {
      const doublings = Math.min(schedule.failures++, MAX_DOUBLINGS);
      schedule.dueAt = settings.now() + this.options.backoff * 2 ** doublings;
      if (!this.closed) events.errorOnce(error);
    } finally {
      schedule.underWay = false;
      this.underWay--;
    }
  }
}
