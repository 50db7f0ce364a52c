import { createCache } from 'keyloader';
import { hasChanged, ModelCalls } from './model-calls.js';
import {
  AGGREGATES,
  answer,
  CONNECTIONS,
  isIn,
  nameOf,
  optionsOf,
  rowsOf,
  TENANTS,
  typeOf,
  UNIQUE,
  withRows,
} from './model-queries.js';

/** Every step peeks at every query. A context that stays the same spares the cache a view for each. */
const ONLOOKERS = Object.fromEntries(TENANTS.map((tenant) => [tenant, { tenant }]));

/** One tiny cache on the model's table: its batch function, and the checks of what it gives. */
export class ModelProcess {
  /** The oldest state that a read beginning now may show. */
  floor = 0;
  /** The same for a team's filtered list, which a copy read back before a report can mislead. */
  pageFloor = 0;
  #faults = [];
  #table;
  #settings;

  /**
   * With `nested`, the batch functions of the other keys find ids and read the cache for the rows,
   * which they give `'as they are'` or `'copied'`. With `looksLate`, a batch function waits before
   * it uses its context, as for a connection, rather than after.
   */
  constructor(table, settings) {
    const { scoped, groups, nested: _, looksLate: __, ...options } = settings;
    this.#table = table;
    this.#settings = settings;
    this.log = new ModelCalls(options);
    this.cache = createCache({
      ...typeOf({ scoped, groups }, (values, call) => this.#find(values, call)),
      bypass: (context) => context.transaction !== undefined,
      ...options,
    });
    this.cache.on('error', (error) => {
      if (/immutable/.test(error.message)) this.#faults.push(`False alarm: ${error.message}`);
    });
  }

  floorOf({ by, page }) {
    return by === 'team' && page !== undefined ? this.pageFloor : this.floor;
  }

  /** Reads some values of one key in one request. */
  read({ locale, by, page }, values, context, passthrough) {
    const controller = new AbortController();
    const options = { ...optionsOf({ locale, by, page }, context), signal: controller.signal };
    for (const value of values) {
      const read = this.#begin({ locale, by, value, page }, context, controller);
      const end = (outcome) => this.#end(read, outcome);
      this.cache.get(by, value, { ...options, passthrough }).then(end, end);
    }
  }

  /** What must hold between any two steps. */
  check(queries) {
    this.log.endTick();
    if (this.#faults.length > 0) throw new Error(this.#faults[0]);
    // Promise 8.
    const { size, bytes } = this.cache.stats();
    const { maxEntries, maxBytes = Infinity } = this.#settings;
    if (size > maxEntries) throw new Error('Over maxEntries.');
    if (bytes > maxBytes) throw new Error('Over maxBytes.');
    if (Math.sign(bytes) !== Math.sign(size)) {
      throw new Error(`Miscounted: ${size} entries take ${bytes} bytes.`);
    }
    for (const query of queries) this.#checkCached(query);
  }

  #peek(query) {
    return this.cache.peek(query.by, query.value, optionsOf(query, ONLOOKERS[query.tenant]));
  }

  #checkCached(query) {
    const { nested, expireAfter, ttl } = this.#settings;
    const cached = this.#peek(query);
    if (cached === undefined) return;
    if (!this.#table.gave(query, cached, this.floorOf(query), nested))
      throw new Error(wrong(query, cached));
    if (!isDeeplyFrozen(cached)) throw new Error(`${nameOf(query)} can be changed by a reader.`);
    const isOwnEntry = query.by in AGGREGATES || query.by in CONNECTIONS;
    if (isOwnEntry && expireAfter === 'write' && this.#table.ageOfAnswer(query) > ttl) {
      throw new Error(`Too old: ${nameOf(query)} is held beyond its ttl.`);
    }
    const edgeRows = cached?.edges?.map((edge) => edge.node) ?? [];
    for (const row of new Set([...rowsOf(query.by, cached), ...edgeRows])) {
      // Promises 1 and 4: a row is there under all of its keys, as one object.
      for (const by of UNIQUE.filter((key) => row[key] !== null)) {
        if (this.#peek({ ...query, by, value: row[by] }) !== row) {
          throw new Error(`${nameOf(query)} gives a row that its ${by} does not.`);
        }
      }
      // Neither the tier nor a batch function that reads the cache makes a row younger.
      if (expireAfter === 'write' && this.#table.ageOf(row) > ttl) {
        throw new Error(`Too old: ${nameOf(query)} holds a row beyond its ttl.`);
      }
    }
  }

  #begin(asked, context, controller) {
    const query = { ...asked, ...standingOf(context) };
    const floors = { floor: this.floorOf(query), latest: this.#table.latest };
    return this.log.beginRead(nameOf(query), context, { query, controller, ...floors });
  }

  #end(read, outcome) {
    const failed = outcome instanceof Error;
    const fault = failed ? this.log.faultOfError(read, outcome) : this.#faultOf(read, outcome);
    if (fault !== undefined) this.#faults.push(fault);
    read.pending = false;
  }

  /** Promises 3 and 7. */
  #faultOf(read, result) {
    const { query, context, floor, latest } = read;
    const { nested } = this.#settings;
    const table = this.#table;
    let right;
    if (hasChanged(read)) {
      // It may get either side of its own change, or the ids of one and the rows of the other.
      const sides = [query, { ...query, ...standingOf(context) }];
      right =
        nested && !(query.by in AGGREGATES)
          ? rowsOf(query.by, result).every((row) =>
              sides.some((side) => table.gaveRow(side, row, floor)),
            )
          : sides.some((side) => table.gave(side, result, floor));
    } else {
      // A transaction reads nothing that is cached, so it also sees the changes that nobody told of.
      right = table.gave(query, result, query.transaction ? latest : floor, nested);
    }
    return right ? undefined : wrong(query, result);
  }

  async #find(values, batchCall) {
    const { by, args, filter, scope, context } = batchCall;
    const { scoped, nested, looksLate } = this.#settings;
    const asked = values.map((value) => ({ locale: args.locale, by, value, page: filter.page }));
    const names = asked.map((query) => nameOf({ ...query, tenant: scoped ? scope : 'a' }));
    const { call, fault } = this.log.beginCall(names, batchCall);
    if (fault !== undefined) this.#faults.push(fault);

    const { state } = this.#table;
    if (looksLate) await call.gate.promise;
    const queries = asked.map((query) => ({ ...query, ...standingOf(context) }));
    const found = queries.map((query) => answer(state, query));
    const readsCache = nested && by !== 'id' && !(by in AGGREGATES);
    const [results] = await Promise.all([
      readsCache ? this.#fromCache(asked, found, context) : found,
      call.gate.promise,
    ]);
    if (results instanceof Error) {
      this.log.fail(call, results);
      throw results;
    }
    if (!readsCache) this.#table.noteGiven(found.flatMap((result) => rowsOf(by, result)));
    this.#table.noteAnswered(queries);
    return results;
  }

  /** Swaps the found rows for the cache's, less those that no longer fit, or gives an error. */
  async #fromCache(asked, found, context) {
    const [{ locale, by }] = asked;
    const groups = found.map((result) => rowsOf(by, result));
    const ids = groups.flat().map((row) => row.id);
    const reads = ids.map((value) => this.#begin({ locale, by: 'id', value }, context));
    const results = await this.cache.getMany('id', ids, optionsOf({ locale }, context));
    for (const [at, read] of reads.entries()) this.#end(read, results[at]);
    const error = results.find((result) => result instanceof Error);
    if (error !== undefined) return error;
    return asked.map((query, at) => {
      const rows = groups[at]
        .map(({ id }) => results[ids.indexOf(id)])
        .filter((row) => row !== null && isIn(row, query))
        .map((row) => (this.#settings.nested === 'copied' ? { ...row } : row));
      return withRows(by, found[at], rows);
    });
  }
}

const isDeeplyFrozen = (value) =>
  Object(value) !== value || (Object.isFrozen(value) && Object.values(value).every(isDeeplyFrozen));

const standingOf = ({ tenant, transaction }) => ({ tenant, transaction });

/** Says that a result is wrong, and in which way. */
export function wrong(query, result) {
  const isAnothers = (row) =>
    row.tenant !== query.tenant || (row.uncommitted && row.uncommitted !== query.transaction?.name);
  const signed = result?.versions ? result : result?.digest;
  const kind = [signed ?? [], rowsOf(query.by, result)].flat().some(isAnothers)
    ? 'Leaked'
    : 'Stale';
  return `${kind}: ${nameOf(query)} gave ${JSON.stringify(result)}.`;
}
