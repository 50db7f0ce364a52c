import { isDeepStrictEqual } from 'node:util';
import { attempt, KeyloaderError, toError } from '../common/errors.js';
import { isObject } from '../common/objects.js';
import { isThenable } from '../common/promises.js';
import { argsText, snapshot } from '../keys/args.js';
import type { Key } from '../keys/key.js';
import { Name } from '../keys/names.js';
import type { KeyValue } from '../keys/types.js';
import { type ArrivingRow, rowsOf } from '../memory/entries.js';
import type { Memory } from '../memory/memory.js';
import { badResult } from './bad-result.js';
import { Call, type Calling } from './call.js';
import { Conflicts } from './conflicts.js';
import type { Asked } from './hooks.js';
import { checkBatchResult, Failure, matchRows, type Outcome, UNSURE } from './match.js';
import type { BatchCall, LoadSettings, Source } from './types.js';
import type { View } from './view.js';

/** Wraps each source call, to time or trace it. It must give what `next` gives. */
export type SourceObserver = (
  call: BatchCall,
  size: number,
  next: () => Promise<Outcome[]>,
) => Promise<Outcome[]>;

/** What a DataLoader took as a key, and the key value that it stands for. */
export class LoaderKey {
  constructor(
    readonly given: unknown,
    readonly value: unknown,
  ) {}

  /** For a load that outlasts the caller, who may then change its key. Undefined if that is no data. */
  copy(): LoaderKey | undefined {
    const isData = attempt(() => argsText('', { given: this.given })) !== undefined;
    return isData ? new LoaderKey(snapshot(this.given), this.value) : undefined;
  }
}

/** Calls batch functions. */
export class Sources {
  readonly observers = new Set<SourceObserver>();
  readonly conflicts: Conflicts;

  constructor(private readonly memory: Memory<LoadSettings>) {
    this.conflicts = new Conflicts(memory.events);
  }

  has(view: View): boolean {
    return (view.loader?.source ?? this.memory.settings.sources[view.key.position]) !== undefined;
  }

  of(view: View): Source {
    const source = view.loader?.source ?? this.memory.settings.sources[view.key.position];
    if (source !== undefined) return source;
    throw new KeyloaderError(
      'BAD_CONFIG',
      `${view.key.label} has no batch function. Give the cache one as ${loadOptionOf(view.key)}.`,
    );
  }

  /** Gives an outcome for each flight, or rejects if the call failed as a whole. */
  async call(load: Calling, flights: readonly Asked[]): Promise<Outcome[]> {
    const outcomes = await this.observed(load, flights);
    if (load.ended || !outcomes.includes(UNSURE)) return outcomes;
    const unsure = flights.filter((_, at) => outcomes[at] === UNSURE);
    const settled = await this.call(load, unsure).catch((error: unknown) =>
      unsure.map(() => new Failure(error)),
    );
    let next = 0;
    return outcomes.map((outcome) => (outcome === UNSURE ? settled[next++] : outcome));
  }

  private observed(load: Calling, flights: readonly Asked[]): Promise<Outcome[]> {
    const { view } = load;
    const call = new Call(load, flights);
    this.memory.stats.countLoad(view.background ? undefined : view.request);
    this.memory.stats.counts.loadedKeys += flights.length;
    let run = (): Promise<Outcome[]> => this.ask(load, flights, call);
    for (const observer of this.observers) {
      const next = run;
      run = () => observer(call, flights.length, next);
    }
    return run();
  }

  private async ask(load: Calling, flights: readonly Asked[], call: BatchCall): Promise<Outcome[]> {
    const { key } = load.view;
    const { batch, positional, takesObjects } = load.source;
    const asked = flights.some(isByObject)
      ? flights.map(({ id, value }) => ({ id, value: unwrap(value, takesObjects) }))
      : flights;
    const values = asked.map(({ value }) => value as KeyValue);
    key.noteAsked(values[0]);
    let items = checkBatchResult(key, await batch(values, call));
    // DataLoader accepts a promise in a value's place.
    if (items.some(isThenable))
      items = await Promise.all(items.map((item) => Promise.resolve(item).catch(toError)));
    if (key instanceof Name && load.source !== load.view.loader?.source)
      checkOrder(key, values, items);
    const rows: ArrivingRow[] = [];
    const { settings } = this.memory;
    const takenBack = settings.perRequest?.takenBack;
    const outcomes = matchRows({ settings, key, flights: asked, values, items, positional, rows });
    // A request's own object may have unsaved changes, and a changed key another answer.
    load.reads.isPrivate ||=
      settings.perRequest?.takenBack !== takenBack || hasChangedKey(load, flights);
    // As many different primary values as rows: the common case, which needs no search.
    const distinct = key.slot === 0 && rows.every((row, at) => row.ids[0] === flights[at]?.id);
    if (!distinct && !load.ended) this.conflicts.check(key, rows);
    if (asked === flights) return outcomes;
    return outcomes.map((outcome, at) => confirmed(key, flights[at] as Asked, outcome));
  }
}

/** The option that holds a key's batch function. */
export function loadOptionOf(key: Key): string {
  return key.per === key ? `load.${key.name}` : `${key.kind}s.${key.name}.load`;
}

function isByObject({ value }: Asked): boolean {
  return value instanceof LoaderKey;
}

/** With no keys, no row shows which key it answers, and the batch function holds its caller's own object. */
function hasChangedKey(
  { view: { key }, source: { cacheKeyFn } }: Calling,
  flights: readonly Asked[],
): boolean {
  if (!(key instanceof Name) || cacheKeyFn === undefined) return false;
  const idNow = (value: unknown) => attempt(() => key.idOf(cacheKeyFn(unwrap(value, true))));
  return flights.some((flight) => isByObject(flight) && idNow(flight.value) !== flight.id);
}

/** Whoever has forgotten `keys` gives rows in any order, which a cache with none takes by position. */
function checkOrder(name: Name, values: readonly unknown[], items: readonly unknown[]): void {
  if (!items.every((item) => isObject(item) && name.name in item)) return;
  const asked = values.map((value) => attempt(() => String(value)));
  const given = items.map((item) => attempt(() => String(Reflect.get(item as object, name.name))));
  if (isDeepStrictEqual(asked, given) || !isDeepStrictEqual(asked.sort(), given.sort())) return;
  throw badResult(
    name,
    `gave rows in another order than its keys. Give one result per key, in order, or declare keys: { ${name.name}: true }.`,
  );
}

function unwrap(value: unknown, asGiven: boolean | undefined): unknown {
  if (!(value instanceof LoaderKey)) return value;
  return asGiven ? value.given : value.value;
}

/** If a `cacheKeyFn` gives more than the key value, such as a locale, the row depends on that too. */
function confirmed(key: Key, flight: Asked, outcome: Outcome): Outcome {
  if (!isByObject(flight) || outcome instanceof Failure) return outcome;
  const fits = ({ ids }: ArrivingRow): boolean => (ids[key.slot] ?? flight.id) === flight.id;
  if (rowsOf(outcome).every(fits)) return outcome;
  const message =
    `${key.label}: the loader's cacheKeyFn gave something other than the row's key value. Let it ` +
    'give just that, and pass whatever else changes the row as shared.args.';
  return new Failure(new KeyloaderError('KEY_MISMATCH', message));
}
