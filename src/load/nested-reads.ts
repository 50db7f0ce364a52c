import { OpenCalls } from '../common/open-calls.js';
import { ignore } from '../common/promises.js';
import { ON_WORKERD } from '../common/runtime.js';
import type { Id } from '../keys/id.js';
import { isId, type Key } from '../keys/key.js';
import { type Answer, type Cached, type Origin, rowsOf } from '../memory/entries.js';
import { rowsIn } from '../memory/frames.js';
import type { Memory } from '../memory/memory.js';
import type { Overlay } from './hooks.js';
import { Failure, type Outcome } from './match.js';
import { sharesNothing, type View } from './view.js';

/** Of a row that the cache handed out but does not hold: too old to be stored. */
const UNKNOWN: Origin = { from: 'memory', version: 0, loadedAt: 0, expiresBy: -Infinity };

/** Watching is free from Node 24 on. Before, it slows every promise of the process by a quarter. */
const CALLS_TO_WATCH =
  ON_WORKERD || Number.parseInt(process.versions.node, 10) >= 24 ? Infinity : 100;

/** What one source call has taken from its own cache. */
export interface Taken {
  readonly view: View;
  readonly version: number;
  /** By primary id, each row that it got and the entry that had it. Undefined until it reads. */
  rows: Map<Id, { readonly row: object; readonly entry: Cached | undefined }> | undefined;
  /** Whether all of it came from the source after the call's load began. */
  isNew: boolean;
  /** When the first of the entries that it has read expires, and when the oldest was loaded. */
  expiresBy: number;
  loadedAt: number;
}

/**
 * A batch function may read its own cache, as when a list's function finds ids and gets their rows
 * with `getMany`. What it then gives is no newer than what it read: stored as new, a row would
 * never expire, and a stale or pending one would reach the tier.
 *
 * So each read is traced to the source call that made it, if any, and rows get the origin that
 * they had when they were read. Tracing takes AsyncLocalStorage. Where that is costly, a function
 * that has made its first calls without reading the cache is trusted, until it gives an instance
 * that memory holds.
 */
export class NestedReads {
  /** Their `current` is the source call from which the running code stems. */
  readonly calls = new OpenCalls<Taken>();
  /** How many calls each key has made without reading the cache. */
  private readonly cleanCalls = new Map<Key, number>();
  private readonly readers = new Set<Key>();

  constructor(
    private readonly memory: Memory,
    private readonly overlay: Overlay | undefined,
  ) {}

  /** Makes a load's source call, and gives each row that it took from the cache its origin there. */
  async trace(view: View, version: number, call: () => Promise<Outcome[]>, over: Promise<void>) {
    const { key } = view;
    const { counts } = this.memory.stats;
    const { hits } = counts;
    const taken: Taken = {
      view,
      version,
      rows: undefined,
      isNew: true,
      expiresBy: Infinity,
      loadedAt: Infinity,
    };
    const clean = this.cleanCalls.get(key) ?? 0;
    const watched = !sharesNothing(view) && (clean < CALLS_TO_WATCH || this.readers.has(key));
    if (watched) this.cleanCalls.set(key, clean + 1);
    const outcomes = await (watched ? this.calls.track(taken, call, over) : call());
    const suspect = !watched && counts.hits !== hits && key.slot !== 0;
    if (suspect || taken.rows !== undefined) this.giveOrigins(taken, outcomes, suspect);
    return { outcomes, taken };
  }

  /** The view for a read by `caller`, which takes no hit if its own reader must not. */
  viewWithin({ view: outer }: Taken, view: View): View {
    if (outer.reason !== 'passthrough') return view;
    const sharing = view.sharing === 'shared' ? outer.sharing : view.sharing;
    return {
      ...view,
      reason: 'passthrough',
      sharing,
      fallsBack: view.fallsBack && outer.fallsBack,
    };
  }

  /** Keeps watching the function that made `caller`, which may find more the next time. */
  noteReader(caller: Taken): void {
    this.readers.add(caller.view.key);
  }

  /** Notes the answer to a read by `caller`, before that sees it. */
  note(caller: Taken, view: View, id: Id, answer: Answer | Promise<Answer>): void {
    // A pending write may have shaped the answer, and leaves no trace of that in it.
    if (this.overlay?.isActive) caller.isNew = false;
    if (answer instanceof Promise) {
      answer.then((settled) => this.note(caller, view, id, settled)).catch(ignore);
      return;
    }
    const { settings, contents } = this.memory;
    caller.rows ??= new Map();
    this.noteReader(caller);
    if (!view.key.unique || !answer) {
      const entry = contents.find(view.key, id, view.place, settings.now());
      restOn(caller, entry);
      caller.isNew &&= !this.readers.has(view.key);
    }
    for (const row of rowsIn(view.key, answer)) {
      const primary = settings.keys.primary.idInPartial(row);
      if (isId(primary)) take(caller, primary, row, this.entryOf(row, primary, view));
    }
  }

  private giveOrigins(caller: Taken, outcomes: readonly Outcome[], suspect: boolean): void {
    for (const row of outcomes.flatMap((each) => (each instanceof Failure ? [] : rowsOf(each)))) {
      const held = suspect ? this.entryOf(row.value, row.ids[0], caller.view) : undefined;
      if (held !== undefined) {
        this.cleanCalls.delete(caller.view.key);
        take(caller, row.ids[0], row.value, held);
        if (this.overlay?.isActive) caller.isNew = false;
      }
      const { entry, row: got } = caller.rows?.get(row.ids[0]) ?? {};
      if (got) row.origin = entry?.present && entry.value === got ? entry.origin : UNKNOWN;
    }
  }

  private entryOf(row: object, primary: Id, { partition }: View): Cached | undefined {
    const entry = this.memory.contents.findById(primary, partition, this.memory.settings.now());
    return entry?.value === row ? entry : undefined;
  }
}

function take(caller: Taken, primary: Id, row: object, entry: Cached | undefined): void {
  restOn(caller, entry);
  caller.rows ??= new Map();
  caller.rows.set(primary, { row, entry });
}

/** An answer is no newer than anything that it was worked out from, whether or not it shows that. */
function restOn(caller: Taken, entry: Cached | undefined): void {
  caller.isNew &&= entry?.isFirstHand === true && entry.version > caller.version;
  caller.expiresBy = Math.min(caller.expiresBy, entry?.expiresAt ?? Infinity);
  caller.loadedAt = Math.min(caller.loadedAt, entry?.loadedAt ?? Infinity);
}
