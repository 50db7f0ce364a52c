import { attempt } from '../common/errors.js';
import { type Id, isExcluded } from '../keys/id.js';
import { isId } from '../keys/key.js';
import type { KeyedRow } from '../keys/keys.js';
import type { Asked, Copy, Lookup } from '../load/hooks.js';
import { Failure, type Outcome } from '../load/match.js';
import type { LoadSettings } from '../load/types.js';
import type { View } from '../load/view.js';
import { narrow, WITH_ARGS, WITH_FILTER } from '../memory/address.js';
import {
  type Answer,
  type ArrivingRow,
  type Found,
  Framed,
  isEntity,
  rowsOf,
  type Stamp,
} from '../memory/entries.js';
import { atomically } from '../memory/events.js';
import { type Mark, markOf, marksOfAnswer, marksOfRow } from '../memory/marks.js';
import type { Memory } from '../memory/memory.js';
import { ownTtlOf } from '../memory/settings.js';
import { readName } from './names.js';
import type { RowName, TierAnswer, TierChannel, TierReply, TierRow, TierWrite } from './tier.js';

/** The tier's part in one load: it reads before the source, and is written after it. */
export class TierLookup implements Lookup {
  private reply: TierReply | undefined;
  /** The copies that are too old for a refresh, or past `blockAfter`. */
  private readonly older = new Map<Asked, Copy>();

  constructor(
    private readonly memory: Memory<LoadSettings>,
    private readonly channel: TierChannel,
    private readonly view: View,
    private readonly version: number,
    private readonly announce: (marks: readonly Mark[]) => unknown,
  ) {}

  async find<T extends Asked>(asked: readonly T[]): Promise<ReadonlyMap<T, Copy>> {
    const { settings, stats } = this.memory;
    const { key, scopeId, argsText, filterText } = this.view;
    // Records are named after the whole texts, which memory shortens.
    const partition = narrow(scopeId, WITH_ARGS, argsText);
    const place = narrow(partition, WITH_FILTER, filterText);
    const askedAt = settings.now();
    const ids = asked.map(({ id }) => id);
    this.reply = await this.channel.read({
      key: readName(key),
      framed: key.isSummary,
      ids,
      partition: String(partition),
      place: String(place),
    });
    const fresh = new Map<T, Copy>();
    for (const [at, each] of asked.entries()) {
      const answer = this.reply?.answers[at];
      const found = answer && this.foundIn(answer, each.id);
      if (answer === undefined || found === undefined) continue;
      const maxAge = each.reason === 'miss' ? settings.blockAfter : (settings.refresh?.minAge ?? 0);
      const copy = { found, loadedAt: askedAt - answer.age, expiresBy: askedAt + answer.ttl };
      (answer.age < maxAge ? fresh : this.older).set(each, copy);
    }
    stats.counts.tierHits += fresh.size;
    stats.counts.tierMisses += asked.length - fresh.size;
    return fresh;
  }

  fallback(asked: Asked): Copy | undefined {
    if (this.older.has(asked)) this.memory.stats.counts.tierFallbacks++;
    return this.older.get(asked);
  }

  /** Hands the source's answers to the tier, without waiting. */
  learn(asked: readonly Asked[], outcomes: readonly Outcome[], stamp: Stamp): void {
    const { commit } = this.memory;
    const { view, version, reply } = this;
    const gone: Mark[] = [];
    const writes = asked.flatMap((each, at) => {
      const found = outcomes[at];
      if (!found && this.wasThere(each)) {
        gone.push(markOf(view.key, each.id));
        return [];
      }
      if (!reply || found instanceof Failure || rowsOf(found).some((row) => row.conflicts))
        return [];
      return commit.isStale(view, each.id, found, version)
        ? []
        : this.writeOf(each.id, found, stamp);
    });
    // That takes the row from all its keys, lists and processes, and bars a slower load of it.
    this.announce(gone);
    if (writes.length === 0) return;
    void reply?.write(writes).then((refused) =>
      atomically(() => {
        for (const [at, write] of writes.entries()) if (refused[at]) this.drop(write);
      }),
    );
  }

  /** Whether the tier or memory has an older row for a unique key value. */
  private wasThere(asked: Asked): boolean {
    const { contents, settings } = this.memory;
    const { key, place } = this.view;
    if (!key.unique) return false;
    if (this.older.get(asked)?.found) return true;
    const held = contents.find(key, asked.id, place, settings.now());
    return held !== undefined && isEntity(held) && held.version < this.version;
  }

  /** Undefined for a record that is not what was asked for, which counts as a miss. */
  private foundIn(answer: TierAnswer, id: Id): Found {
    const { slot, unique, isSummary } = this.view.key;
    const rows = attempt(() =>
      answer.rows.map((row) => this.memory.settings.keys.keyed(row, 'TIER')),
    );
    // A refresh may have given a row another value since. Rows of a join table have none.
    const belongs = ({ ids }: KeyedRow): boolean =>
      ids[slot] === id || (!unique && ids[slot] === undefined);
    if (!rows?.every(belongs) || (unique && rows.length > 1)) return undefined;
    if (isSummary) return new Framed(answer.frame as Answer, rows);
    return unique ? (rows[0] ?? null) : rows;
  }

  private writeOf(id: Id, found: Found, { now, expiresBy }: Stamp): TierWrite[] {
    const { settings } = this.memory;
    const { key } = this.view;
    // If a ttl function throws, its reader is told.
    const rows = attempt(() => rowsOf(found).map((row) => this.rowOf(row, now)));
    if (rows === undefined) return [];
    const longest = ownTtlOf(settings, key, rows.length);
    const ttl = rows.reduce(
      (least, row) => Math.min(least, row.ttl),
      Math.min(longest, expiresBy - now),
    );
    const marks = marksOfAnswer(this.view, id, key.unique && rows.length > 0);
    const frame = found instanceof Framed ? found.frame : undefined;
    return [{ id, rows, frame, ttl, marks }];
  }

  private rowOf(row: ArrivingRow, now: number): TierRow {
    const { keys, ttlOf } = this.memory.settings;
    const names = keys.unique.flatMap(({ name, slot }): RowName[] => {
      const id = row.ids[slot];
      return isId(id) && !isExcluded(id) ? [[name, id]] : [];
    }) as [RowName, ...RowName[]];
    const marks = marksOfRow(keys, row);
    // A row that the batch function read from this cache has used up some of its time.
    const left = (row.origin?.expiresBy ?? Infinity) - now;
    return { value: row.value, names, marks, ttl: Math.max(0, Math.min(ttlOf(row.value), left)) };
  }

  /** The tier knows of an invalidation that never reached this process. */
  private drop({ id, rows, marks }: TierWrite): void {
    const { contents, settings, subject } = this.memory;
    const { key, partition, place } = this.view;
    const now = settings.now();
    const entities = rows.map((row) => contents.findById(row.names[0][1], partition, now));
    for (const entry of [contents.find(key, id, place, now), ...entities]) {
      if (entry !== undefined && entry.version <= this.version) contents.drop(entry, 'invalidate');
    }
    subject.invalidate([...marks, ...rows.flatMap((row) => row.marks)]);
  }
}
