import { KeyloaderError } from '../../common/errors.js';
import { Deferred } from '../../common/promises.js';
import { type Id, joinIds } from '../../keys/id.js';
import type { KeyedRow } from '../../keys/keys.js';
import { type Mark, markName } from '../invalidation/marks.js';
import { Failure } from '../load/match.js';
import type { BehindSettings } from '../settings.js';
import type { Writer } from '../types.js';
import { scopeOf, type View } from '../view.js';
import { Dispatch } from './dispatch.js';
import { WriteFailures } from './failures.js';
import type { PendingWrites } from './pending.js';
import type { WriteParts } from './through.js';
import { type Change, callWriter } from './writer.js';

/** One entity's pending write. Until it is sent, newer changes take its place. */
interface Write {
  readonly name: string;
  readonly id: Id;
  view: View;
  change: Change;
  row: KeyedRow | null;
  /** The journal's clock at its first and its latest change. */
  since: number;
  changedAt: number;
  /** All that its changes invalidated, which must go again once the source has them. */
  readonly marks: Map<string, Mark>;
  sent: boolean;
  /** The entity's next write, which waits for this one. */
  next: Write | undefined;
  done: Deferred<void> | undefined;
}

/** Changes the cache at once, and keeps each entity's writes in order until the writer has them. */
export class WriteBehind {
  /** Writes that the writer has yet to complete. */
  size = 0;
  readonly #parts: WriteParts & { readonly pending: PendingWrites };
  readonly #options: BehindSettings;
  readonly #writer: Writer;
  readonly #dispatch: Dispatch<Write>;
  readonly #failures: WriteFailures;
  /** Each entity's latest write, by scope and primary id. */
  readonly #latest = new Map<string, Write>();
  /** Callers who wait for room, oldest first. */
  readonly #waiting = new Set<Deferred<void>>();
  /** Room that has been promised to callers who are about to take it. */
  #reserved = 0;

  constructor(
    parts: WriteParts & { pending: PendingWrites },
    writer: Writer,
    options: BehindSettings,
  ) {
    this.#parts = parts;
    this.#options = options;
    this.#writer = writer;
    this.#failures = new WriteFailures(parts.settings.name, options.maxPending);
    this.#dispatch = new Dispatch(options, {
      // Removes go first: they may free a unique value that a save takes.
      kindOf: (write) => (write.change.kind === 'remove' ? 0 : 1),
      send: (writes) => this.#send(writes),
      withdraw: (write) => this.#withdraw(write),
      giveUp: (failures) => this.#giveUp(failures),
    });
  }

  /** Resolves once the cache has the change, which is at once unless `maxPending` is reached. */
  async write(view: View, change: Change): Promise<void> {
    const { keys, name } = this.#parts.settings;
    if (change.ids[0] === null || change.ids[0] === undefined) {
      throw new KeyloaderError(
        'BAD_KEY',
        `${keys.primary.label}: a write behind needs the primary key, since ${name} is cached ` +
          'before the source can generate one. Give the entity its id.',
      );
    }
    const row = change.kind === 'save' ? keys.keyed(change.entity, 'BAD_KEY') : null;
    const id = change.ids[0];
    const full = this.size + this.#reserved >= this.#options.maxPending;
    if (full && this.#replaceable(view, id) === undefined) {
      const room = new Deferred<void>();
      this.#waiting.add(room);
      await room.promise;
      this.#reserved--;
    }
    this.#accept(view, id, change, row);
    this.#admitWaiting();
    this.#parts.events.flush();
  }

  /** Waits for `earlier` and then for all that is pending. Rejects if a write has failed for good. */
  async flush(earlier: Promise<unknown>): Promise<void> {
    await this.#dispatch.hurry(
      earlier.then(() => Promise.all([...this.#latest.values()].map(doneOf))),
    );
    this.#failures.throwUnreported();
  }

  /** Waits until the entity has no pending write. */
  async drain(view: View, id: Id): Promise<void> {
    const write = this.#latest.get(nameOf(view, id));
    if (write !== undefined) await this.#dispatch.hurry(doneOf(write));
  }

  #replaceable(view: View, id: Id): Write | undefined {
    const write = this.#latest.get(nameOf(view, id));
    // A row saved under other arguments (another locale) is another write.
    return write?.sent === false && write.view.partition === view.partition ? write : undefined;
  }

  #accept(view: View, id: Id, change: Change, row: KeyedRow | null): void {
    const { settings, journal, pending, changes, invalidator } = this.#parts;
    const now = journal.tick();
    const write = this.#replaceable(view, id) ?? this.#append(view, id, change, now);
    Object.assign(write, { view, change, row, changedAt: now });
    pending.put({ scope: scopeOf(view.partition), id, row, since: write.since });
    addMarks(write, row ? changes.set(view, row) : invalidator.removed(settings.keys.primary, id));
  }

  #append(view: View, id: Id, change: Change, now: number): Write {
    const name = nameOf(view, id);
    const write: Write = {
      name,
      id,
      view,
      change,
      row: null,
      since: now,
      changedAt: now,
      marks: new Map(),
      sent: false,
      next: undefined,
      done: undefined,
    };
    const earlier = this.#latest.get(name);
    this.#latest.set(name, write);
    this.size++;
    if (earlier === undefined) this.#dispatch.add(view.partition, write);
    else earlier.next = write;
    return write;
  }

  async #send(writes: Write[]): Promise<Map<Write, unknown>> {
    const { settings, journal, commit, tier, events } = this.#parts;
    const { view } = writes.reduce((a, b) => (a.changedAt > b.changedAt ? a : b));
    for (const write of writes) write.sent = true;
    const version = journal.begin();
    try {
      const changes = writes.map((write) => write.change);
      const results = await callWriter(this.#writer, settings.keys, view, changes);
      const current = results.map((row) =>
        row === undefined || row instanceof Failure || commit.isStaleRow(row, version)
          ? undefined
          : row,
      );
      const failures = new Map<Write, unknown>();
      const marks = writes.flatMap((write, at) => {
        const result = results[at];
        if (!(result instanceof Failure)) return this.#land(write, current[at]);
        failures.set(write, result.error);
        return [];
      });
      events.flush();
      if (marks.length > 0) await tier?.announce(marks);
      for (const write of writes) if (!failures.has(write)) write.done?.resolve();
      return failures;
    } finally {
      journal.end();
    }
  }

  /** The source has the write. `stored` is its row, if that is known to be current. */
  #land(write: Write, stored: KeyedRow | undefined): Mark[] {
    const { pending, changes, invalidator } = this.#parts;
    const { view, id, row, since } = write;
    pending.landed({ scope: scopeOf(view.partition), id, row: stored ?? row, since });
    this.#finish(write);
    const earlier = [...write.marks.values()];
    const newer = this.#latest.get(write.name);
    const shown = newer === undefined ? stored : newer.row;
    if (!shown) return invalidator.apply(earlier);
    return [...earlier, ...changes.set((newer ?? write).view, shown, earlier)];
  }

  /** A failed write need not be tried again once a newer one stands for it. */
  #withdraw(write: Write): boolean {
    const { next } = write;
    if (next === undefined || next.view.partition !== write.view.partition) return false;
    next.since = write.since;
    addMarks(next, write.marks.values());
    if (write.done !== undefined) void doneOf(next).then(write.done.resolve);
    this.#finish(write);
    return true;
  }

  #giveUp(failures: Map<Write, unknown>): void {
    const { settings, invalidator, tier, events } = this.#parts;
    for (const write of failures.keys()) this.#finish(write);
    // Any list or missing marker may have been loaded with the lost writes laid over it.
    const marks = invalidator.apply([
      ...[...failures.keys()].flatMap((write) => [...write.marks.values()]),
      ...settings.keys.names.map((name): Mark => ['answers', name]),
    ]);
    // A writer that reports a failure may have written all the same.
    void tier?.announce(marks);
    events.flush();
    const changes = [...failures.keys()].map((write) => write.change);
    events.error(this.#failures.note(changes, failures.values().next().value));
    for (const write of failures.keys()) write.done?.resolve();
  }

  #finish(write: Write): void {
    this.size--;
    if (write.next !== undefined) {
      this.#dispatch.add(write.next.view.partition, write.next);
    } else {
      this.#latest.delete(write.name);
      this.#parts.pending.delete(scopeOf(write.view.partition), write.id);
    }
    this.#admitWaiting();
  }

  #admitWaiting(): void {
    for (const room of this.#waiting) {
      if (this.size + this.#reserved >= this.#options.maxPending) return;
      this.#waiting.delete(room);
      this.#reserved++;
      room.resolve();
    }
  }
}

function nameOf(view: View, id: Id): string {
  return joinIds([scopeOf(view.partition), id]);
}

function doneOf(write: Write): Promise<void> {
  write.done ??= new Deferred();
  return write.done.promise;
}

function addMarks(write: Write, marks: Iterable<Mark>): void {
  for (const mark of marks) write.marks.set(markName(mark), mark);
}
