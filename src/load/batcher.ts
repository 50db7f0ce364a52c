import { ensure, ownText } from '../common/objects.js';
import { Deferred, ignore } from '../common/promises.js';
import { ON_WORKERD } from '../common/runtime.js';
import { afterTick, startTimer } from '../common/time.js';
import { TransientMap } from '../common/transient-map.js';
import { snapshot } from '../keys/args.js';
import type { Id } from '../keys/id.js';
import type { Partition } from '../store/entry.js';
import { UniqueIndex } from '../store/indexes.js';
import type { Flight } from './flight.js';
import { Load, type LoadParts } from './load.js';
import type { Request } from './request.js';
import type { Source } from './types.js';
import { isInUnnamedTransaction, takesCopies, type View } from './view.js';

const ALL_REQUESTS: Request = {};
/** How long reads that are behind wait for the load before theirs. */
const LONGEST_TURN = 100;
const NO_LOADS: readonly Load[] = [];

/**
 * Gathers the key values that can share a source call, and starts each load when it is due.
 *
 * Two kinds of sharing are kept apart. Who may add a value to a load is narrow: one party, which is
 * a request or a refresh queue. The call runs in that party's context, and one
 * bad value can fail all of it. Who may wait for a value that is already in a load is wide: any
 * request of the scope. So `open` is by party, and `shared` is not. Only `batchWait`, or a
 * feed that is behind, makes all requests one party.
 */
export class Batcher {
  /** By a key's position, the flights that any request may join. */
  private readonly shared: UniqueIndex<Flight<Load>>[] = [];
  /** The loads that can take more values, by who may add to them and then by place. */
  private readonly open = new TransientMap<object, Map<Partition, Load[]>>();
  /** Every load that has yet to end, with what cuts its `batchWait` short. */
  private readonly loads = new TransientMap<Load, () => void>();
  /** The latest view to add a value, and its open load. A list's values all have one view. */
  private latest: { readonly view: View; readonly load: Load } | undefined = undefined;
  /** By key and place, the latest load of reads that are behind. */
  private readonly turns = new Map<string, Load>();
  private closedWith: Error | undefined;

  constructor(private readonly parts: LoadParts) {}

  /** Whether this view's values wait for those of other requests. */
  merges(view: View): boolean {
    const { sharing, background } = view;
    const waits = sharing === 'shared' && this.parts.memory.settings.batchWait > 0;
    return (waits || sharing === 'behind') && !background;
  }

  /** The flight that has this key value already, if the read may wait for it. */
  joinable(view: View, id: Id): Flight<Load> | undefined {
    if (!sharesFlights(view)) return this.loadFor(view).index.get(id, view.place);
    const flight = this.shared[view.key.position]?.get(id, view.place);
    return flight?.load.suits(view, id) ? flight : undefined;
  }

  /** Puts a key value in a load. One that is then full goes without waiting for others. */
  add(view: View, id: Id, value: unknown): Flight<Load> {
    const load = this.loadFor(view);
    const flight = load.add(ownText(id), ownText(snapshot(value)), view.reason);
    if (load.flights.length >= load.source.maxBatchSize) {
      this.stopGathering(load);
      this.loads.get(load)?.();
    }
    return flight;
  }

  /** Starts the loads that a view's loader has begun, without waiting for the end of the tick. */
  sendNow(view: View): void {
    for (const load of [...(this.open.get(this.partyOf(view))?.get(view.place) ?? NO_LOADS)]) {
      const isOwn = load.source === view.loader?.source && !load.view.background;
      if (isOwn && !this.merges(view)) this.start(load);
    }
  }

  /** Fails every load, and those that their waiters begin afterwards. */
  close(reason: Error): void {
    this.closedWith = reason;
    for (const load of this.loads.keys()) load.abort(reason);
  }

  private loadFor(view: View): Load {
    if (this.latest?.view !== view || this.latest.load.ended)
      this.latest = { view, load: this.openLoad(view) };
    return this.latest.load;
  }

  private openLoad(view: View): Load {
    const source = this.parts.sources.of(view);
    const party = this.partyOf(view);
    for (const load of this.open.get(party)?.get(view.place) ?? NO_LOADS) {
      if (this.accepts(load, view, source)) return load;
    }
    return this.begin(view, source, party);
  }

  private begin(view: View, source: Source, party: object): Load {
    const { position } = view.key;
    this.shared[position] ??= new UniqueIndex();
    const index = sharesFlights(view) ? this.shared[position] : undefined;
    const load = new Load(this.parts, view, source, index ?? new UniqueIndex());
    const places = ensure(this.open, party, () => new Map());
    ensure(places, view.place, () => []).push(load);
    void this.follow(load);
    return load;
  }

  /** An await keeps the AsyncLocalStorage state of the caller who began the load, whoever ends it. */
  private async follow(load: Load): Promise<void> {
    this.loads.set(load, ignore);
    const { view } = load;
    const earlier = view.sharing === 'behind' ? this.takeTurn(load) : undefined;
    const wait = earlier ? LONGEST_TURN : this.parts.memory.settings.batchWait;
    if (wait > 0 && this.merges(view)) {
      const due = new Deferred<void>();
      const timer = startTimer(due.resolve, wait);
      this.loads.set(load, due.resolve);
      await Promise.race([due.promise, load.over.promise, (earlier ?? load).over.promise]);
      clearTimeout(timer);
    }
    afterTick(() => this.start(load));
    await load.over.promise;
    this.loads.delete(load);
  }

  /** Gives the load that is under way for the same place, during which this one gathers its values. */
  private takeTurn(load: Load): Load | undefined {
    const name = `${load.view.key.position}:${load.view.place}`;
    const earlier = this.turns.get(name);
    this.turns.set(name, load);
    void load.over.promise.then(() => this.turns.get(name) === load && this.turns.delete(name));
    // One that was full has not had its turn yet.
    return earlier?.started ? earlier : undefined;
  }

  private start(load: Load): void {
    this.stopGathering(load);
    // It may never end there, and only its own request may abort it.
    if (ON_WORKERD) this.loads.delete(load);
    if (this.closedWith === undefined) void load.run();
    else load.abort(this.closedWith);
  }

  private partyOf(view: View): object {
    if (this.merges(view)) return ALL_REQUESTS;
    return isInUnnamedTransaction(view) ? view : (view.isolatedBy ?? view.request);
  }

  private accepts(load: Load, view: View, source: Source): boolean {
    const begun = load.view;
    if (load.ended) return false;
    if (begun === view) return true;
    return (
      begun.key === view.key &&
      (begun.reason === 'passthrough') === (view.reason === 'passthrough') &&
      begun.sharing === view.sharing &&
      takesCopies(begun) === takesCopies(view) &&
      load.source.takesObjects === source.takesObjects &&
      load.source.positional === source.positional &&
      load.source.maxBatchSize === source.maxBatchSize &&
      ((load.source === source && begun.context === view.context) || this.merges(view))
    );
  }

  private stopGathering(load: Load): void {
    if (load === this.latest?.load) this.latest = undefined;
    const party = this.partyOf(load.view);
    const places = this.open.get(party);
    const loads = places?.get(load.view.place);
    const position = loads?.indexOf(load) ?? -1;
    if (places === undefined || loads === undefined || position < 0) return;
    loads.splice(position, 1);
    if (loads.length === 0) places.delete(load.view.place);
    if (places.size === 0) this.open.delete(party);
  }
}

/** On workerd another request's flight may never land, and nothing tells whose a flight is. */
function sharesFlights(view: View): boolean {
  return view.sharing === 'shared' && !ON_WORKERD;
}
