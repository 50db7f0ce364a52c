import { Deferred, ignore } from '../common/promises.js';
import { Failure } from '../load/match.js';
import { isEntity } from '../memory/entries.js';
import { provablyEqual } from '../memory/equality.js';
import { atomically } from '../memory/events.js';
import { tick } from '../memory/journal.js';
import type { Mark } from '../memory/marks.js';
import type { Accepted, Backlog, PendingWrite } from './backlog.js';
import { WriteFailures } from './failures.js';
import { Line, type Place } from './line.js';
import { type BatchHandler, type Scheduled, Scheduler } from './scheduler.js';
import type { BehindSettings, WriteParts } from './types.js';
import { callWriter, type Written } from './writer-call.js';

/** A load that needs more waits for all of its scope's, so a stalled writer costs it one promise. */
const MAX_WATCHED = 100;

/** How far one pending write has got. */
interface Delivery extends Scheduled {
  readonly write: PendingWrite;
  /** Its place among those for which a flush waits. */
  readonly place: Place;
  /** Its first edit, and those that were sent: the source may have had any of these values. */
  readonly exposed: Set<Accepted>;
  /** The edit with which its tries began. Undefined until it is sent. */
  firstSent?: Accepted;
  /** Whether it was last sent while an earlier write might have held a value that it takes. */
  sentEarly?: boolean;
  /** Each of these second chances is given once, so that a write cannot fail for ever unseen. */
  renewed?: boolean;
  goesLast?: boolean;
  /** Those that are held back until this one is finished. */
  heldBack?: Delivery[];
  done?: Deferred<void>;
}

/**
 * Sees each write behind to its end: in the source, or given up and reported.
 *
 * `Scheduler` decides when a batch goes and is tried again, and `Backlog` which writes must stay in
 * order. This joins the two. A write that must follow another is held back on that one, and
 * released when it finishes. Before a write is given up it may get a second chance, in the two
 * cases where its failures may not be its own: a newer edit has taken it over since its tries
 * began, or it was sent while an earlier write may still have held a unique value that it takes.
 */
export class WriteSender implements BatchHandler<Delivery> {
  private readonly deliveries = new Map<PendingWrite, Delivery>();
  private readonly scheduler: Scheduler<Delivery>;
  private readonly failures: WriteFailures;
  /** What a flush waits for: the writes that are unfinished, or that the tier has not heard of. */
  private readonly unsettled = new Line();
  /** Held-back writes whose blocker has just finished. */
  private released: Delivery[] = [];

  constructor(
    private readonly parts: WriteParts,
    options: BehindSettings,
    private readonly backlog: Backlog,
    private readonly onRoom: () => void,
  ) {
    this.scheduler = new Scheduler(options, this);
    this.failures = new WriteFailures(parts.memory.settings.name, options.maxPending);
  }

  add(write: PendingWrite): void {
    const { scope, partition, since, latest } = write;
    const delivery = {
      write,
      scope,
      partition,
      since,
      probes: 0,
      place: this.unsettled.join(since),
      exposed: new Set([latest]),
    };
    this.deliveries.set(write, delivery);
    this.scheduler.add(delivery);
  }

  hasSent(write: PendingWrite): boolean {
    return this.deliveryOf(write).firstSent !== undefined;
  }

  /** Waits for `earlier` and then for all that is pending. Rejects if a write has failed for good. */
  flush(earlier: Promise<void> | undefined): Promise<void> {
    const flushed = Promise.resolve(earlier).then(() => this.unsettled.ahead(tick()));
    return this.failures.report(this.scheduler.hurry(flushed));
  }

  /** From now on, a write that has used up its retries is given up. */
  close(): void {
    this.scheduler.close();
  }

  /** Resolves when these writes of one scope have ended, well or not. Undefined if there are none. */
  hurry(writes: Iterable<PendingWrite>): Promise<void> | undefined {
    const watched = new Set<PendingWrite>();
    for (const write of writes) if (watched.add(write).size > MAX_WATCHED) break;
    const [first] = watched;
    if (first === undefined) return undefined;
    // Only an earlier write of the same scope can hold one back, so all others keep their `wait`.
    this.scheduler.expedite(first.scope);
    return watched.size > MAX_WATCHED
      ? this.backlog.finished(first.scope, tick())
      : Promise.all([...watched].map((write) => doneOf(this.deliveryOf(write)))).then(ignore);
  }

  pick(batch: readonly Delivery[]): { now: Delivery[]; later: Delivery[] } {
    // A retry carries the newest edit, so it can never put an older one back.
    for (const each of batch)
      if (this.scheduler.tries.hasFailed(each) && !isFinished(each)) this.absorbNext(each);
    const unfinished = batch.filter((each) => !isFinished(each));
    // Removes go first: they may free a unique value that a save takes.
    const removing = unfinished.some(({ write }) => write.latest.row === null);
    const call = new Set<PendingWrite>();
    const later: Delivery[] = [];
    for (const each of unfinished) {
      if (removing && each.write.latest.row !== null) later.push(each);
      else if (!this.holdBack(each, call)) call.add(each.write);
    }
    const now = [...call].map((write) => this.deliveryOf(write));
    const mayBeEarly = this.backlog.mayBeEarlyIn(call);
    for (const each of now) {
      each.firstSent ??= each.write.latest;
      each.exposed.add(each.write.latest);
      each.sentEarly = mayBeEarly(each.write);
    }
    this.moveOn();
    return { now, later };
  }

  send(batch: readonly Delivery[]): Promise<Map<Delivery, unknown>> {
    const accepted = batch.map(({ write }) => write.latest);
    const last = accepted.reduce((a, b) => (a.at > b.at ? a : b));
    const edits = accepted.map(({ edit }) => edit);
    return callWriter(this.parts, last, edits, (results) => {
      const failures = new Map<Delivery, unknown>();
      const marks = batch.flatMap((each, at) => {
        const result = results[at] as Written | Failure;
        if (!(result instanceof Failure)) return this.land(each, result);
        failures.set(each, result.error);
        return [];
      });
      this.settle(batch.filter(isFinished), marks);
      return failures;
    });
  }

  giveUp(failures: Map<Delivery, unknown>): void {
    const { settings, invalidator, events } = this.parts.memory;
    const lost = [...failures.keys()].filter((each) => !this.goesOn(each));
    const edits = lost.map(({ write }) => write.latest.edit);
    const error = lost[0] && this.failures.note(edits, failures.get(lost[0]));
    atomically(() => {
      for (const each of lost) {
        this.backlog.lost(each.write);
        this.finish(each);
      }
      const marks = error ? invalidator.apply(lost.flatMap(marksOf)) : [];
      // Any list or missing marker may have been loaded with the lost writes laid over it.
      if (error) invalidator.apply(settings.keys.all.map(({ name }): Mark => ['answers', name]));
      // The tier is told too: a writer that reports a failure may have written all the same.
      this.settle(lost, marks);
    });
    if (error) events.error(error);
  }

  private deliveryOf(write: PendingWrite): Delivery {
    return this.deliveries.get(write) as Delivery;
  }

  private holdBack(delivery: Delivery, call: ReadonlySet<PendingWrite>): boolean {
    const blocker = this.backlog.blocker(delivery.write, call, delivery.goesLast ?? false);
    if (blocker === undefined) return false;
    const ahead = this.deliveryOf(blocker);
    ahead.heldBack ??= [];
    ahead.heldBack.push(delivery);
    return true;
  }

  private absorbNext(delivery: Delivery): void {
    const absorbed = this.backlog.absorbNext(delivery.write);
    if (absorbed === undefined) return;
    const next = this.deliveryOf(absorbed);
    this.finish(next);
    this.unsettled.leave(next.place);
    if (next.done !== undefined) void doneOf(delivery).then(next.done.resolve);
  }

  /** Whether a write that has used up its tries goes on all the same. */
  private goesOn(delivery: Delivery): boolean {
    if (!delivery.renewed) this.absorbNext(delivery);
    if (!delivery.renewed && delivery.write.latest !== delivery.firstSent) {
      // Its newest edit has had fewer tries than it is due.
      delivery.renewed = true;
      this.scheduler.tries.renew(delivery);
    } else if (delivery.sentEarly && !delivery.goesLast) {
      delivery.goesLast = true;
    } else {
      return false;
    }
    this.released.push(delivery);
    return true;
  }

  /** The source has the write. Gives the marks for the tier. */
  private land(delivery: Delivery, written: Written): Mark[] {
    const { settings, contents, commit, invalidator } = this.parts.memory;
    const { scope, id, latest } = delivery.write;
    const unchanged =
      latest.row && written.row && provablyEqual(latest.row.value, written.row.value);
    const stored = unchanged ? latest.row : written.row;
    this.backlog.landed(delivery.write, stored);
    this.finish(delivery);

    const marks = marksOf(delivery);
    const newest = this.backlog.rows.of(scope, id) ?? { view: latest.view, row: stored };
    const held = contents.findById(id, newest.view.partition, settings.now());
    // The source may have given the row key values that no edit had.
    const moved = written.ids.some((each, slot) => each !== latest.edit.ids[slot]);
    if (newest.row && held !== undefined && isEntity(held) && (!moved || newest.row === stored)) {
      return [...marks, ...commit.set(newest.view, newest.row, { earlierMarks: marks })];
    }
    return [...invalidator.apply(marks), ...(moved ? invalidator.written(written.ids) : [])];
  }

  private finish(delivery: Delivery): void {
    if (this.deliveries.delete(delivery.write)) this.scheduler.tries.end(delivery);
    for (const each of delivery.heldBack ?? []) this.released.push(each);
  }

  /** Tells the tier of finished writes, and then whoever waits for them. */
  private settle(finished: readonly Delivery[], marks: readonly Mark[]): void {
    const told = this.parts.announce(marks);
    for (const { done } of finished) done?.resolve();
    void Promise.resolve(told).then(() => {
      for (const { place } of finished) this.unsettled.leave(place);
    });
    this.moveOn();
  }

  /** Gives the room and the turns that finished writes have left to those who wait for them. */
  private moveOn(): void {
    this.scheduler.resume(this.released.sort((a, b) => a.since - b.since));
    this.released = [];
    atomically(this.onRoom);
  }
}

function isFinished({ write }: Delivery): boolean {
  return write.place === undefined;
}

function doneOf(delivery: Delivery): Promise<void> {
  delivery.done ??= new Deferred();
  return delivery.done.promise;
}

function marksOf({ exposed }: Delivery): Mark[] {
  return [...exposed].flatMap(({ marks }) => marks);
}
