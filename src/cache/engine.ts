import { KeyloaderError, toError } from '../common/errors.js';
import { ignorable } from '../common/promises.js';
import type { Id } from '../keys/id.js';
import { isId, type Key, type RowId } from '../keys/key.js';
import type { Reading } from '../load/flight.js';
import { Reader } from '../load/reader.js';
import type { Read, View } from '../load/view.js';
import { atomically } from '../memory/events.js';
import { tick } from '../memory/journal.js';
import type { Mark } from '../memory/marks.js';
import { Memory } from '../memory/memory.js';
import { TierLink } from '../tier/link.js';
import { Backlog } from '../write/backlog.js';
import { WriteBehind } from '../write/behind.js';
import { Persistence } from '../write/persistence.js';
import type { FeedLink } from './feed.js';
import type { Settings } from './settings.js';

const DONE = Promise.resolve();

/**
 * The floors of one cache, wired together. `EntityCache` is its public face, and the library's own
 * layers use it directly. It decides nothing but who is told of what, and the order of closing.
 */
export class Engine {
  readonly memory: Memory<Settings>;
  readonly reader: Reader;
  readonly persistence: Persistence | undefined;
  readonly backlog: Backlog | undefined;
  readonly feed: FeedLink | undefined;
  private readonly tier: TierLink | undefined;
  private closing: Promise<void> | undefined;
  private closed = false;

  constructor(readonly settings: Settings) {
    const { keys, writer } = settings;
    const backlog = settings.behind && new Backlog(keys);
    const memory = new Memory(
      settings,
      backlog && ((at, row) => backlog.rows.reserves(keys, at, row)),
    );
    const tier = settings.tier && new TierLink(memory, settings.tier, writer !== undefined);
    const parts = writer && {
      memory,
      writer,
      announce: (marks: readonly Mark[]) => tier?.announce(marks),
    };
    const behind =
      parts && backlog && settings.behind && new WriteBehind(parts, settings.behind, backlog);
    this.memory = memory;
    this.backlog = backlog;
    this.tier = tier;
    this.feed = settings.feedTables[0]?.link(memory, settings.feedTables);
    const upstream = this.feed ?? tier?.upstream;
    if (upstream) memory.setUpstream(upstream);
    this.reader = new Reader(
      memory,
      { lookaside: tier, overlay: behind, observer: this.feed },
      {
        catchUp: () => this.catchUp(),
        send: (marks) => tier?.invalidate(marks),
      },
    );
    this.persistence = parts && new Persistence({ ...parts, reader: this.reader, behind });
  }

  /** Throws if the cache is closed, or the read has no scope or bad arguments. */
  view(key: Key, read: Read): View {
    if (this.closed) throw this.closedError();
    return this.reader.views.of(key, read);
  }

  /** Begins a read of each value, for `together` to wait for. A bad value fails alone. */
  beginEach(view: View, values: readonly unknown[]): Reading[] {
    const readings: Reading[] = new Array(values.length);
    const now = this.settings.roughlyNow();
    for (let at = 0; at < values.length; at++) {
      try {
        readings[at] = this.reader.begin(view, values[at], now);
      } catch (error) {
        readings[at] = Promise.reject(error);
      }
    }
    return readings;
  }

  /** The row for what a write has been given or has reported, which may lack any field. */
  writtenRow<T>(given: T): T {
    return this.settings.perRequest?.toWrittenRow(given) ?? given;
  }

  idsOfWritten(given: unknown): RowId[] {
    return this.settings.keys.partialIds(this.writtenRow(given));
  }

  /** Runs an invalidation now. Its promise is the tier's, and is safe to ignore. */
  invalidate(change: (memory: Memory) => readonly Mark[]): Promise<void> {
    if (this.closed) return ignorable(Promise.reject(this.closedError()));
    // The tier is told first, or a listener could read the old row back from it.
    return atomically(() => {
      const marks = change(this.memory);
      return this.tier?.invalidate(marks) ?? DONE;
    });
  }

  /**
   * Reports a write by one value's ids, which `read` gives. It has none if it cannot be of the key's
   * type. `caller` is named in errors.
   */
  invalidateBy(caller: string, read: () => readonly [Key, ...(Id | undefined)[]]): Promise<void> {
    let named: ReturnType<typeof read>;
    try {
      named = read();
    } catch (error) {
      void this.invalidateType(caller, error);
      throw error;
    }
    const [key, ...given] = named;
    const ids = [...new Set(given.filter(isId))];
    if (ids.length === 0) return this.invalidateType(caller, key.namedMisfit('It'));
    return this.invalidate(({ invalidator }) => ids.flatMap((id) => invalidator.changed(key, id)));
  }

  /** A write has happened, and nothing says to which row, so none may stay. */
  invalidateType(caller: string, cause: unknown): Promise<void> {
    return this.invalidate(({ settings, invalidator, events }) => {
      const [one, each] = settings.keys.hasKeys ? ['row', settings.name] : ['key', 'answer'];
      const message =
        `${caller} could not tell which ${one} changed, so it dropped every cached ${each}. ` +
        `${toError(cause).message} This is said only once.`;
      if (events.isFirst(caller))
        events.errorLater(new KeyloaderError('BAD_KEY', message, { cause }));
      return invalidator.apply([['all']]);
    });
  }

  close(): Promise<void> {
    this.closing ??= this.closeInOrder();
    return this.closing;
  }

  private async catchUp(): Promise<boolean> {
    const now = tick();
    await this.memory.catchUp(now, now);
    return !this.memory.isBehind();
  }

  private async closeInOrder(): Promise<void> {
    this.reader.refresher?.close();
    try {
      // Reads go on meanwhile: a writer, or an update's function, may need them to finish.
      if (this.persistence) await this.persistence.close(() => this.closedError());
    } finally {
      if (this.reader.auditor) await this.reader.auditor.close();
      this.closed = true;
      this.reader.views.close();
      this.reader.batcher.close(this.closedError());
      this.memory.close();
      this.feed?.close();
      await this.tier?.close();
    }
  }

  private closedError(): KeyloaderError {
    const message = `${this.settings.name}: the cache is closed. Close it only after its last use.`;
    return new KeyloaderError('CLOSED', message);
  }
}
