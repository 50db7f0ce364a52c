import { ignorable, ignore } from '../../common/promises.js';
import type { Id } from '../../keys/id.js';
import type { KeyedRow } from '../../keys/keys.js';
import type { Events } from '../events.js';
import type { Invalidator } from '../invalidation/invalidator.js';
import { type Mark, marksOfAnswer, marksOfRow } from '../invalidation/marks.js';
import type { Flight, Load } from '../load/load.js';
import { Failure, type Found, type Outcome, rowsOf } from '../load/match.js';
import { isEntity } from '../memory/entries.js';
import type { Memory } from '../memory/memory.js';
import type { Settings } from '../settings.js';
import type { Stats } from '../stats.js';
import type { View } from '../view.js';
import type { Tier, TierChannel, TierRecord, TierReply, TierRow, TierWrite } from './tier.js';

interface Parts {
  readonly settings: Settings;
  readonly memory: Memory;
  readonly invalidator: Invalidator;
  readonly events: Events;
  readonly stats: Stats;
}

/** A record of the tier, with its ages on this process's clock. */
export interface TierCopy {
  readonly flight: Flight;
  readonly found: Found;
  readonly loadedAt: number;
  readonly expiresBy: number;
}

export interface TierLookup {
  /** The copies that answer their flights. */
  readonly fresh: TierCopy[];
  /** Those too old for a refresh, which serve only if the source fails. */
  readonly older: TierCopy[];
  /** Hands the source's answers to the tier, without waiting. */
  write(flights: readonly Flight[], outcomes: readonly Outcome[]): void;
}

/** Translates between a cache and its tier. */
export class TierLink {
  readonly #parts: Parts;
  readonly #channel: TierChannel;
  readonly #unconfirmed = new Set<Promise<void>>();

  constructor(parts: Parts, tier: Tier) {
    const { settings, memory, events } = parts;
    this.#parts = parts;
    this.#channel = tier.attach({
      name: settings.name,
      keyNames: settings.keys.names,
      invalidated: (marks, senderKeys) => this.#apply(this.#inOwnKeys(marks, senderKeys)),
      suspend: (suspended) => {
        memory.suspended = suspended;
        this.#apply([['all']]);
      },
      error: (error) => events.error(error),
    });
  }

  invalidate(marks: readonly Mark[]): Promise<void> {
    const sent = this.#channel.invalidate(marks);
    const forget = (): void => void this.#unconfirmed.delete(sent);
    this.#unconfirmed.add(sent);
    sent.then(forget, forget);
    return sent;
  }

  /** For callers whose own work has succeeded: a failure goes to the `error` listeners. */
  announce(marks: readonly Mark[]): Promise<void> {
    return this.invalidate(marks).catch((error: unknown) => this.#parts.events.error(error));
  }

  async read(load: Load): Promise<TierLookup> {
    const { settings, stats } = this.#parts;
    const { view, flights } = load;
    // The tier may still have what this process has invalidated.
    if (this.#unconfirmed.size > 0) await Promise.allSettled(this.#unconfirmed);
    const askedAt = settings.now();
    const reply = await this.#channel.read({
      key: view.key.name,
      unique: view.key.unique,
      ids: flights.map((flight) => flight.id),
      partition: String(view.partition),
      place: String(view.place),
    });
    const maxAge = view.reason === 'refresh' ? (settings.refresh?.minAge ?? 0) : Infinity;
    const fresh: TierCopy[] = [];
    const older: TierCopy[] = [];
    for (const [at, flight] of flights.entries()) {
      const record = reply?.records[at];
      const copy = record && this.#copyOf(flight, record, askedAt);
      if (record && copy) (record.age < maxAge ? fresh : older).push(copy);
    }
    stats.counts.tierHits += fresh.length;
    stats.counts.tierMisses += flights.length - fresh.length;
    const write: TierLookup['write'] =
      reply === undefined ? ignore : (asked, outcomes) => this.#write(load, reply, asked, outcomes);
    return { fresh, older, write };
  }

  /** A passthrough reads no tier; but if it finds a cached row gone, the tier must lose it too. */
  noteGone({ view }: Load, flights: readonly Flight[], outcomes: readonly Outcome[]): void {
    if (view.reason !== 'passthrough' || view.sharing === 'bypass' || !view.key.unique) return;
    const { memory, settings } = this.#parts;
    const marks = flights.flatMap(({ id }, at): Mark[] => {
      const held = outcomes[at] ? undefined : memory.find(view.key, id, view.place, settings.now());
      return held !== undefined && isEntity(held) ? [['rows', view.key.name, id]] : [];
    });
    if (marks.length > 0) void this.announce(marks);
  }

  async close(): Promise<void> {
    await Promise.allSettled(this.#unconfirmed);
    this.#channel.close();
  }

  #apply(marks: readonly Mark[]): void {
    this.#parts.invalidator.apply(marks);
    this.#parts.events.flush();
  }

  /** During a deploy, the sender may have keys that this process lacks, or lack some of its. */
  #inOwnKeys(marks: readonly Mark[], senderKeys: readonly string[]): Mark[] {
    const { keys } = this.#parts.settings;
    const understood = marks.filter((mark) => mark[0] === 'all' || keys.find(mark[1]));
    const namesRows = (mark: Mark): boolean => mark[0] === 'rows';
    const namesPrimary = understood.some(
      (mark) => namesRows(mark) && mark[1] === keys.primary.name,
    );
    if (!namesPrimary && marks.some((mark) => namesRows(mark) && !understood.includes(mark))) {
      return [['all']];
    }
    const unheardOf = keys.names.filter((name) => !senderKeys.includes(name));
    return [...understood, ...unheardOf.map((name): Mark => ['answers', name])];
  }

  /** Undefined for a record that is not what was asked for, which counts as a miss. */
  #copyOf(flight: Flight, record: TierRecord, askedAt: number): TierCopy | undefined {
    const { keys } = this.#parts.settings;
    const { key } = flight.load.view;
    let rows: KeyedRow[];
    try {
      rows = record.rows.map((row) => keys.keyed(row, 'TIER'));
    } catch {
      return undefined;
    }
    if (key.unique && rows.some((row) => row.ids[key.slot] !== flight.id)) return undefined;
    const found = key.unique ? (rows[0] ?? null) : rows;
    return { flight, found, loadedAt: askedAt - record.age, expiresBy: askedAt + record.ttl };
  }

  #write(
    load: Load,
    reply: TierReply,
    flights: readonly Flight[],
    outcomes: readonly Outcome[],
  ): void {
    const { view, version } = load;
    const writes = flights.flatMap((flight, at) => {
      const found = outcomes[at];
      return flight.stale || found instanceof Failure ? [] : this.#writeOf(view, flight.id, found);
    });
    if (writes.length === 0) return;
    const dropRefused = (refused: readonly boolean[]): void => {
      for (const [at, write] of writes.entries()) if (refused[at]) this.#drop(view, write, version);
      this.#parts.events.flush();
    };
    void ignorable(reply.write(writes).then(dropRefused));
  }

  #writeOf(view: View, id: Id, found: Found): TierWrite[] {
    const { emptyListTtl, missingTtl } = this.#parts.settings;
    let rows: TierRow[];
    try {
      rows = rowsOf(found).map((row) => this.#rowOf(row));
    } catch {
      // A ttl function threw, which its reader has been told.
      return [];
    }
    const emptyTtl = view.key.unique ? missingTtl : emptyListTtl;
    const ttl = rows.reduce(
      (least, row) => Math.min(least, row.ttl),
      rows.length ? Infinity : emptyTtl,
    );
    const isRow = view.key.unique && rows.length > 0;
    return [{ id, rows, ttl, marks: isRow ? [] : marksOfAnswer(view, id) }];
  }

  #rowOf(row: KeyedRow): TierRow {
    const { keys, ttlOf } = this.#parts.settings;
    const names = keys.unique.flatMap((key) => {
      const id = row.ids[key.slot];
      return id === null || id === undefined ? [] : [[key.name, id] as const];
    });
    return { value: row.value, names, marks: marksOfRow(keys, row), ttl: ttlOf(row.value) };
  }

  /** The tier knows of an invalidation that never reached this process. */
  #drop(view: View, write: TierWrite, version: number): void {
    const { memory, settings } = this.#parts;
    const now = settings.now();
    const entries = write.rows.map((row) =>
      memory.find(settings.keys.primary, row.names[0]?.[1] as Id, view.partition, now),
    );
    for (const entry of [memory.find(view.key, write.id, view.place, now), ...entries]) {
      if (entry !== undefined && entry.version <= version) memory.drop(entry, 'invalidate');
    }
  }
}
