import { afterTick, detached, startTimer, type Timer } from '../../common/time.js';
import type { Partition } from '../../store/entry.js';
import type { BehindSettings } from '../settings.js';

/** What is done with the items of a batch. */
export interface Courier<Item> {
  /** Items of one kind go in one call. Kinds are sent in ascending order. */
  kindOf(item: Item): number;
  /** Makes the call, and gives the items that failed on their own. Rejects if all did. */
  send(items: Item[]): Promise<Map<Item, unknown>>;
  /** Whether a failed item is no longer worth trying, which also settles it. */
  withdraw(item: Item): boolean;
  giveUp(failures: Map<Item, unknown>): void;
}

interface Batch<Item> {
  readonly items: Item[];
  readonly failures: number;
}

const FIRST_BACKOFF = 100;
const MAX_BACKOFF = 30_000;

/**
 * Decides when pending writes go to the writer: batching, concurrency, rate and retries.
 * Its timers keep the process alive, since an exit would lose the writes.
 */
export class Dispatch<Item> {
  readonly #options: BehindSettings;
  readonly #courier: Courier<Item>;
  readonly #gathering = new Map<Partition, { readonly items: Item[]; readonly timer: Timer }>();
  /** A Set, to take from the front in constant time. */
  readonly #ready = new Set<Batch<Item>>();
  #inFlight = 0;
  #pause: Timer | undefined;
  #hurried = 0;
  #pumpScheduled = false;

  constructor(options: BehindSettings, courier: Courier<Item>) {
    this.#options = options;
    this.#courier = courier;
  }

  add(partition: Partition, item: Item): void {
    let batch = this.#gathering.get(partition);
    if (batch === undefined) {
      batch = { items: [], timer: after(this.#options.wait, this.#seal.bind(this, partition)) };
      this.#gathering.set(partition, batch);
    }
    batch.items.push(item);
    if (batch.items.length >= this.#options.batchSize) this.#seal(partition);
    else if (this.#hurried > 0) this.#pumpSoon();
  }

  /** Sends batches without their `wait`, until the promise settles. */
  async hurry(until: Promise<unknown>): Promise<void> {
    this.#hurried++;
    this.#pumpSoon();
    try {
      await until;
    } finally {
      this.#hurried--;
    }
  }

  #seal(partition: Partition): void {
    const batch = this.#gathering.get(partition);
    if (batch === undefined) return;
    clearTimeout(batch.timer);
    this.#gathering.delete(partition);
    this.#enqueue({ items: batch.items, failures: 0 });
  }

  #enqueue(batch: Batch<Item>): void {
    this.#ready.add(batch);
    this.#pumpSoon();
  }

  /** The writer is never called from inside a caller's `save`, nor in its AsyncLocalStorage state. */
  #pumpSoon(): void {
    if (this.#pumpScheduled) return;
    this.#pumpScheduled = true;
    detached(() => afterTick(() => this.#pump()));
  }

  #pump(): void {
    if (this.#hurried > 0) for (const partition of this.#gathering.keys()) this.#seal(partition);
    this.#pumpScheduled = false;
    for (const batch of this.#ready) {
      while (batch.items.length > 0) {
        if (this.#inFlight >= this.#options.concurrency || this.#pause !== undefined) {
          this.#pause?.ref();
          return;
        }
        const items = this.#takeOneKind(batch);
        if (items.length > 0) void this.#send(items, batch.failures);
      }
      this.#ready.delete(batch);
    }
  }

  /** An item's kind can change until it is sent, so it is only looked at now. */
  #takeOneKind(batch: Batch<Item>): Item[] {
    const courier = this.#courier;
    const items = batch.items
      .splice(0)
      .filter((item) => batch.failures === 0 || !courier.withdraw(item));
    const kind = items.reduce((least, item) => Math.min(least, courier.kindOf(item)), Infinity);
    for (const item of items) if (courier.kindOf(item) !== kind) batch.items.push(item);
    return items.filter((item) => courier.kindOf(item) === kind);
  }

  async #send(items: Item[], failures: number): Promise<void> {
    this.#inFlight++;
    this.#startPause();
    try {
      this.#retry(await this.#courier.send(items), failures + 1, false);
    } catch (error) {
      this.#retry(new Map(items.map((item) => [item, error])), failures + 1, true);
    } finally {
      this.#inFlight--;
      this.#pumpSoon();
    }
  }

  #retry(failed: Map<Item, unknown>, failures: number, together: boolean): void {
    const shared = together && failed.size > 1;
    for (const item of failed.keys()) if (this.#courier.withdraw(item)) failed.delete(item);
    const items = [...failed.keys()];
    if (items.length === 0) return;
    if (failures <= this.#options.retries) {
      const backoff = Math.min(FIRST_BACKOFF * 2 ** (failures - 1), MAX_BACKOFF);
      after(backoff, () => this.#enqueue({ items, failures }));
    } else if (shared) {
      // Halving finds the rows that sink a batch in few calls.
      const half = Math.ceil(items.length / 2);
      this.#enqueue({ items: items.slice(0, half), failures });
      this.#enqueue({ items: items.slice(half), failures });
    } else {
      this.#courier.giveUp(failed);
    }
  }

  #startPause(): void {
    if (this.#options.maxPerSecond === Infinity) return;
    // It holds the process only once a batch is waiting behind it.
    this.#pause = after(Math.ceil(1000 / this.#options.maxPerSecond), () => {
      this.#pause = undefined;
      this.#pumpSoon();
    }).unref();
  }
}

function after(delay: number, task: () => void): Timer {
  return detached(() => startTimer(task, delay));
}
