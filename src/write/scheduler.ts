import { SetMap } from '../common/objects.js';
import { afterTick, detached, startTimer, type Timer } from '../common/time.js';
import type { Partition } from '../store/entry.js';
import { Deque } from './deque.js';
import { Tries, type Verdict } from './tries.js';
import type { BehindSettings } from './types.js';

/** What is done with the items of a batch. */
export interface BatchHandler<Item> {
  /** Picks the items for one call, and those to leave for the next. It keeps any others itself. */
  pick(items: readonly Item[]): { readonly now: Item[]; readonly later: Item[] };
  /** Makes the call, and gives the items that failed on their own. Rejects if all did. */
  send(items: readonly Item[]): Promise<Map<Item, unknown>>;
  giveUp(failures: Map<Item, unknown>): void;
}

export interface Scheduled {
  readonly scope: string;
  readonly partition: Partition;
  /** Its place in the order of writes. */
  readonly since: number;
  /** How often it has failed by itself while the source was down. */
  probes: number;
}

const FIRST_BACKOFF = 100;
const MAX_BACKOFF = 30_000;
const FIRST_OUTAGE_PAUSE = 800;
const MAX_OUTAGE_PAUSE = 5000;

/**
 * Decides when pending writes go to the writer: batching, concurrency, rate and retries.
 * A batch holds items of one partition. Its timers keep the process alive, since an exit would lose the writes.
 */
export class Scheduler<Item extends Scheduled> {
  readonly tries: Tries<Item>;
  /** A batch takes new items until it is full or sent, so a slow writer gets fuller batches. */
  private readonly open = new Map<Partition, Item[]>();
  /** The batches whose `wait` is not over. */
  private readonly waiting = new Map<Item[], Timer>();
  private readonly waitingByScope = new SetMap<string, Item[]>();
  /** The items that wait for the source to come back. */
  private stalled: Item[] = [];
  private stalledTimer: Timer | undefined;
  private outagePause = FIRST_OUTAGE_PAUSE;
  private readonly due = new Deque<Item[]>();
  private inFlight = 0;
  private pause: Timer | undefined;
  private hurried = 0;
  private pumpScheduled = false;

  constructor(
    private readonly options: BehindSettings,
    private readonly handler: BatchHandler<Item>,
  ) {
    this.tries = new Tries(options.retries);
  }

  add(item: Item): void {
    this.tries.add(item);
    const batch = this.open.get(item.partition) ?? this.openBatch(item);
    batch.push(item);
    if (batch.length >= this.options.batchSize) {
      this.open.delete(item.partition);
      this.endWait(batch);
    } else if (this.hurried > 0) {
      this.pumpSoon();
    }
  }

  /** Takes back items that the handler kept. They have had their wait. */
  resume(items: readonly Item[]): void {
    const batches = new Map<Partition, Item[]>();
    for (const item of items) {
      const batch = batches.get(item.partition);
      if (batch !== undefined && batch.length < this.options.batchSize) {
        batch.push(item);
      } else {
        const next = [item];
        batches.set(item.partition, next);
        this.enqueue(next);
      }
    }
  }

  /** Sends batches without their `wait`, until the promise resolves. */
  async hurry(until: Promise<unknown>): Promise<void> {
    if (this.hurried++ === 0) this.resumeStalled();
    this.pumpSoon();
    await until;
    this.hurried--;
  }

  /** From now on, no item waits for the source to come back. */
  close(): void {
    this.tries.close();
    this.resumeStalled();
  }

  /** Ends the `wait` of the scope's items so far. */
  expedite(scope: string): void {
    for (const batch of this.waitingByScope.get(scope) ?? []) this.endWait(batch);
  }

  private openBatch({ scope, partition }: Item): Item[] {
    const batch: Item[] = [];
    const timer = after(this.options.wait, () => this.endWait(batch));
    this.open.set(partition, batch);
    this.waiting.set(batch, timer);
    this.waitingByScope.add(scope, batch);
    return batch;
  }

  private endWait(batch: Item[]): void {
    clearTimeout(this.waiting.get(batch));
    this.waitingByScope.delete((batch[0] as Item).scope, batch);
    if (this.waiting.delete(batch)) this.enqueue(batch);
  }

  private enqueue(batch: Item[]): void {
    this.due.push(batch);
    this.pumpSoon();
  }

  /** The writer is never called from inside a caller's `save`, nor in its AsyncLocalStorage state. */
  private pumpSoon(): void {
    if (this.pumpScheduled) return;
    this.pumpScheduled = true;
    detached(() => afterTick(() => this.pump()));
  }

  private pump(): void {
    if (this.hurried > 0) for (const batch of this.waiting.keys()) this.endWait(batch);
    this.pumpScheduled = false;
    while (this.due.first !== undefined && this.inFlight < this.options.concurrency) {
      if (this.pause !== undefined) {
        this.pause.ref();
        return;
      }
      const batch = this.due.shift() as Item[];
      const { partition } = batch[0] as Item;
      if (this.open.get(partition) === batch) this.open.delete(partition);
      const { now, later } = this.handler.pick(batch);
      if (later.length > 0) this.due.unshift(later);
      if (now.length > 0) void this.send(now);
    }
  }

  private async send(items: readonly Item[]): Promise<void> {
    this.inFlight++;
    this.startPause();
    const ended = this.tries.begin(items);
    const [failed, shared] = await this.handler.send(items).then(
      (failures) => [failures, false] as const,
      (error: unknown) => [new Map(items.map((item) => [item, error])), items.length > 1] as const,
    );
    this.inFlight--;
    this.pumpSoon();

    if (ended([...failed.keys()])) this.endOutage((items[0] as Item).scope);
    const judged: Record<Verdict, Item[]> = { retry: [], refused: [], outage: [], expired: [] };
    for (const item of failed.keys()) judged[this.tries.verdict(item)].push(item);
    const { retry, refused, outage, expired } = judged;
    if (retry.length > 0) this.backOff(retry);
    if (outage.length > 0) this.waitOut(outage, shared);
    if (shared) this.halve(refused);
    const lost = shared ? expired : [...refused, ...expired];
    if (lost.length > 0) this.handler.giveUp(new Map(lost.map((it) => [it, failed.get(it)])));
  }

  /**
   * One bad row fails its batch just as an outage does, so each item is tried by itself once. After
   * that they take turns, one for each try of the batch, so as not to flood a source that is down.
   */
  private waitOut(items: Item[], shared: boolean): void {
    if (!shared) {
      for (const item of items) item.probes++;
      this.stall(items);
    } else if (items.some(({ probes }) => probes === 0)) {
      this.halve(items);
    } else {
      const next = items.reduce((a, b) => (b.probes < a.probes ? b : a));
      this.due.unshift([next]);
      this.stall(items.filter((item) => item !== next));
    }
  }

  private stall(items: readonly Item[]): void {
    for (const item of items) this.stalled.push(item);
    if (this.stalled.length === 0) return;
    this.stalledTimer ??= after(this.outagePause, () => {
      this.outagePause = Math.min(2 * this.outagePause, MAX_OUTAGE_PAUSE);
      this.resumeStalled();
    });
  }

  /** Their failures so far may have been the source's, so they get their retries anew. */
  private endOutage(scope: string): void {
    const own = this.stalled.filter((item) => item.scope === scope);
    for (const item of own) this.tries.renew(item);
    if (own.length === 0 && this.stalled.length > 0) return;
    this.outagePause = FIRST_OUTAGE_PAUSE;
    this.resumeStalled();
  }

  private resumeStalled(): void {
    clearTimeout(this.stalledTimer);
    this.stalledTimer = undefined;
    this.resume(this.stalled.sort((a, b) => a.since - b.since));
    this.stalled = [];
  }

  private backOff(items: Item[]): void {
    const failures = items.reduce((most, item) => Math.max(most, this.tries.failuresOf(item)), 0);
    const delay = Math.min(FIRST_BACKOFF * 2 ** (failures - 1), MAX_BACKOFF);
    after(delay, () => this.enqueue(items));
  }

  /** Finds the rows that sink a batch in few calls. The halves go next, and in their order. */
  private halve(items: Item[]): void {
    const half = Math.ceil(items.length / 2);
    for (const part of [items.slice(half), items.slice(0, half)]) {
      if (part.length > 0) this.due.unshift(part);
    }
  }

  private startPause(): void {
    if (this.options.maxPerSecond === Infinity) return;
    // It holds the process only once a batch is waiting behind it.
    this.pause = after(Math.ceil(1000 / this.options.maxPerSecond), () => {
      this.pause = undefined;
      this.pumpSoon();
    }).unref();
  }
}

function after(delay: number, task: () => void): Timer {
  return detached(() => startTimer(task, delay));
}
