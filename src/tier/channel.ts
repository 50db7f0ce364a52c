import { KeyloaderError, toError } from '../common/errors.js';
import { ignorable, ignore } from '../common/promises.js';
import type { Mark } from '../memory/marks.js';
import { Breaker } from './breaker.js';
import { RecordCodec } from './codec.js';
import { Overdue, within } from './deadline.js';
import { InvalidationBatcher, partsOf } from './invalidation-batcher.js';
import type { TierSettings } from './options.js';
import { Records } from './records.js';
import { SizeCheck } from './size-check.js';
import type {
  ReadProgress,
  StoreReply,
  TierAnswer,
  TierChannel,
  TierMember,
  TierQuery,
  TierReply,
  TierStore,
  TierWrite,
} from './tier.js';

/** What all tiers do alike: encode rows, bound every wait, and outlast the store's failures. */
export class Channel implements TierChannel {
  readonly breaker: Breaker;
  private readonly codec: RecordCodec;
  private readonly sizes: SizeCheck;
  private readonly batcher = new InvalidationBatcher((marks) => this.send(marks));
  private readonly invalidations = new Set<Promise<void>>();
  private readonly writes = new Set<Promise<unknown>>();
  private writesFail = false;
  private closing: Promise<void> | undefined;

  constructor(
    private readonly member: TierMember,
    private readonly settings: TierSettings,
    private readonly store: TierStore,
    readonly isBehind?: () => boolean,
  ) {
    this.sizes = new SizeCheck(member, store.limits);
    this.breaker = new Breaker(store, settings.timeout);
    this.codec = new RecordCodec(member, settings.codec, settings.classes);
  }

  async read(query: TierQuery): Promise<TierReply | undefined> {
    if (!this.usable) return undefined;
    const records = new Records(query, this.settings, this.member.shape, this.codec, this.sizes);
    const names = query.ids.map((id) => records.nameOf(id));
    const reply = await this.readAfterInvalidations(names);
    if (reply === undefined) return undefined;
    return {
      answers: reply.answers.map((answer) => answer && this.decode(answer, query.framed)),
      write: (writes) => tracked(this.writes, this.write(reply, records, writes)),
    };
  }

  invalidate(marks: readonly Mark[]): Promise<void> {
    if (this.closing === undefined) return this.post(marks);
    const message =
      `${this.member.name}: the tier is closed, so the invalidation holds in this process ` +
      'only. Close the tier after its caches.';
    return ignorable(Promise.reject(new KeyloaderError('TIER', message)));
  }

  /** As `invalidate`, for marks that the store has lost. It works until `close` has ended. */
  post(marks: readonly Mark[]): Promise<void> {
    return tracked(this.invalidations, this.batcher.post(marks));
  }

  close(): Promise<void> {
    this.closing ??= this.closeOnce();
    return this.closing;
  }

  private get usable(): boolean {
    return !this.breaker.isOpen && this.closing === undefined;
  }

  /** Until they have arrived, the store may still have what this cache has invalidated. */
  private async readAfterInvalidations(names: readonly string[]): Promise<StoreReply | undefined> {
    const progress: ReadProgress = { isOver: false };
    if (this.invalidations.size === 0) return this.readStore(names, progress);
    const read = Promise.allSettled(this.invalidations).then(() =>
      this.usable && !progress.isOver ? this.readStore(names, progress) : undefined,
    );
    // Each of the two tells an outage by its own time. That their sum is too long shows none.
    return within(this.settings.timeout, read).catch(() => endRead(progress));
  }

  private async readStore(
    names: readonly string[],
    progress: ReadProgress,
  ): Promise<StoreReply | undefined> {
    try {
      return await within(this.settings.timeout, this.store.read(names, progress));
    } catch (cause) {
      // A store that was answering has not failed: there was only too much to read.
      if (!(cause instanceof Overdue && progress.soFar)) this.trip(cause);
      return endRead(progress);
    }
  }

  private decode(answer: TierAnswer<string>, framed: boolean): TierAnswer | undefined {
    const frame = framed ? this.codec.decodeFrame(answer.rows[0] ?? '') : [];
    const rows = answer.rows.slice(Number(framed)).map((text) => this.codec.decode(text));
    if (frame === undefined || rows.includes(undefined)) return undefined;
    return { ...answer, rows, frame: frame[0] };
  }

  private async write(
    reply: StoreReply,
    layout: Records,
    writes: readonly TierWrite[],
  ): Promise<boolean[]> {
    if (!this.usable) return [];
    try {
      const records = layout.of(writes);
      const verdicts = await reply.write(records);
      const refused = new Set(records.filter((_, at) => verdicts[at]).map(({ name }) => name));
      this.writesFail = false;
      return refused.size === 0 ? [] : writes.map(({ id }) => refused.has(layout.nameOf(id)));
    } catch (cause) {
      // A store that turns writes down, such as a full one, can still be read.
      if (cause instanceof Overdue) this.trip(cause);
      else if (!this.writesFail) this.report('rows were not written to the tier', cause);
      this.writesFail = true;
      return [];
    }
  }

  private async send(marks: readonly Mark[]): Promise<void> {
    const queued = this.breaker.isQueueing;
    try {
      if (queued) {
        this.breaker.trip(marks);
        return await this.breaker.recovery();
      }
      for (const part of partsOf(marks)) {
        await within(this.settings.timeout, this.store.invalidate(part));
      }
    } catch (cause) {
      if (!queued) this.trip(cause, marks);
      throw this.error(
        'the tier did not confirm an invalidation',
        cause,
        'It holds in this process, and is sent again when the tier is back.',
      );
    }
  }

  private async closeOnce(): Promise<void> {
    const underWay = Promise.allSettled([...this.invalidations, ...this.writes]);
    await within(this.settings.timeout, underWay).catch(ignore);
    await Promise.allSettled(this.invalidations);
    if (this.breaker.isOwing) await this.breaker.recovery().catch(ignore);
    if (this.breaker.isOwing) {
      const message =
        `${this.member.name}: closed with invalidations that the tier never confirmed. Others ` +
        'may read the old rows until their ttl, unless you call invalidateAll() when it is back.';
      this.member.error(new KeyloaderError('TIER', message));
    }
    this.breaker.stop();
    this.store.close();
  }

  /** An outage is reported once, however many calls it fails. */
  private trip(cause: unknown, marks?: readonly Mark[]): void {
    const known = this.breaker.isOpen;
    this.breaker.trip(marks);
    if (!known) this.report('reads go to the source until the tier is back', cause);
  }

  private report(problem: string, cause: unknown): void {
    if (this.closing !== undefined) return;
    this.member.error(this.error(problem, cause, 'Check its server, or raise its timeout.'));
  }

  private error(problem: string, cause: unknown, advice: string): KeyloaderError {
    // A client's own message may name hosts and keys, and this one may reach a user's clients.
    const why = cause instanceof Overdue ? cause.message : 'a call failed: see cause';
    const message = `${this.member.name}: ${problem} (${why}). ${advice}`;
    return new KeyloaderError('TIER', message, { cause: toError(cause) });
  }
}

function endRead(progress: ReadProgress): StoreReply | undefined {
  progress.isOver = true;
  return progress.soFar?.();
}

/** Keeps a promise in a set until it settles, which also makes it safe to ignore. */
function tracked<T>(underWay: Set<Promise<unknown>>, promise: Promise<T>): Promise<T> {
  if (underWay.has(promise)) return promise;
  const forget = (): void => void underWay.delete(promise);
  underWay.add(promise);
  promise.then(forget, forget);
  return promise;
}
