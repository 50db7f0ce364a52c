import { isDeepStrictEqual } from 'node:util';
import { createCache } from 'keyloader';
import { expect, vi } from 'vitest';
import { settle, track } from '../support/async.js';
import { ModelTier } from '../support/model-tier.js';
import { DEADLOCK, DOWN, LockingTable, placeOf, transaction } from './locking-table.js';

export const IDS = [1, 2];
const TENANTS = ['a', 'b'];
const TYPE = { name: 'Account', keys: { id: true, login: true }, scope: (each) => each.tenant };
const LOAD_TIMEOUT = 60_000;
/** How long a transaction waits for the writes behind on a row whose lock it holds. */
const LOCK_WAIT = 500;

const rowOf = (id, stamp) => ({ id, login: `user${id}`, stamp });
const idsOf = (values) => values.map((value) => Number(String(value).at(-1)));
const nameOf = (by, id) => [by, rowOf(id)[by]];
const isPending = ({ result }) => result.state === 'pending';
const PLACES = TENANTS.flatMap((tenant) => IDS.map((id) => ({ tenant, id })));

/**
 * A cache on a table with row locks, and requests in and out of transactions. Each write gives its
 * row a new `stamp`. A transaction ends only once its calls have settled, as one that awaits them
 * does, so a wait that goes through both the cache and the table's locks never ends.
 */
export class TransactionModel {
  table = new LockingTable(PLACES.map(({ tenant, id }) => [placeOf(tenant, id), rowOf(id, 0)]));
  /** The contexts of two requests at a time. Further callers are in no transaction. */
  #requests = [];
  #reads = [];
  #writes = [];
  /** The writes behind that readers may see although the table does not have them. */
  #ahead = [];
  #errors = [];

  constructor({ behind, tier, ...options }) {
    const { load, save, remove } = this.table;
    this.isBehind = behind !== undefined;
    this.tier = tier ? new ModelTier() : undefined;
    this.cache = createCache({
      ...TYPE,
      ...options,
      load: (values, call) => load(idsOf(values), call),
      writer: { save, remove, behind },
      bypass: (context) => context.transaction !== undefined,
      loadTimeout: LOAD_TIMEOUT,
      tier: this.tier?.connect(),
    });
    this.cache.on('error', (error) => this.#errors.push(error));
  }

  write({ who, verb, by, id, passthrough }) {
    const context = this.#contextOf(who);
    const place = placeOf(context.tenant, id);
    const write = { verb, id, place, context, passthrough, stamp: this.#writes.length + 1 };
    Object.assign(write, { standing: { ...context }, since: this.table.done.length, stalled: 0 });
    write.holdsLock = context.transaction?.draft.has(place);
    write.follows = this.#ahead.filter((other) => other.place === place && !isPending(other));
    const row = rowOf(id, write.stamp);
    const change = (old) => {
      write.start = { old, inTable: this.table.rowFor(context, id), at: this.table.done.length };
      return row;
    };
    const calls = {
      save: () => this.cache.save(row, { context }),
      update: () => this.cache.update(...nameOf(by, id), change, { context, passthrough }),
      remove: () => this.cache.remove(...nameOf(by, id), { context }),
    };
    write.result = track(calls[verb]());
    this.#writes.push(write);
    if (this.isBehind && !context.transaction) this.#ahead.push(write);
  }

  read({ who, by, id }) {
    const standing = { ...this.#contextOf(who) };
    const read = { id, context: this.#requests[who], standing, right: [] };
    this.#noteRight(read);
    read.result = track(this.cache.get(...nameOf(by, id), { context: standing }));
    this.#reads.push(read);
  }

  /** Ends one of the table's calls. A write behind never fails, since the other model tries that. */
  answer({ at, fails }) {
    const { ready } = this.table;
    const call = ready[at % ready.length];
    if (call === undefined) return;
    const mayFail = call.kind === 'load' || !this.isBehind || call.context.transaction;
    this.table.end(call, fails && mayFail ? DOWN : undefined);
  }

  async answerAll() {
    while (this.table.ready.length > 0) await this.step({ kind: 'answer', at: 0 });
  }

  /** Commits or rolls back, unless the request still awaits a call. */
  end({ who, commits }) {
    const context = this.#requests[who];
    if (context === undefined || this.#awaitedBy(context).length > 0) return;
    this.#requests[who] = undefined;
    if (context.transaction === undefined) return;
    const failed = this.#writes.some((write) => write.context === context && write.result.error);
    if (failed || !commits) return this.table.rollBack(context.transaction);
    this.table.commit(context.transaction);
    for (const { tenant, id } of PLACES) {
      if (context.transaction.draft.has(placeOf(tenant, id)))
        this.cache.invalidateEntity(rowOf(id));
    }
  }

  /** A request writes through, and its context enters a transaction or a tenant in the meantime. */
  async changeContext({ who, what, early, ...write }) {
    if (this.#requests[who] !== undefined) return;
    const context = { tenant: 'a' };
    this.#requests[who] = context;
    this.write({ who, ...write });
    if (!early) await settle();
    if (!isPending(this.#writes.at(-1))) return;
    this.#writes.at(-1).changed = true;
    Object.assign(context, what === 'tenant' ? { tenant: 'b' } : { transaction: transaction() });
  }

  elapse({ ms }) {
    // A write behind that no lock holds up is only slow, and is rightly waited for.
    const slow = this.table.ready.some(
      (call) => call.kind === 'write' && !call.context.transaction,
    );
    for (const context of slow ? [] : this.#requests) {
      const oldest = this.#writes.find((write) => write.context === context && isPending(write));
      if (oldest !== undefined && !this.#isInTable(context)) oldest.stalled += ms;
    }
    vi.advanceTimersByTime(ms);
  }

  async step(step) {
    await this[step.kind](step);
    do await settle();
    while (this.table.breakDeadlock());
    for (const read of this.#reads) this.#checkRead(read);
    this.#reads = this.#reads.filter(isPending);
    for (const write of this.#writes.filter((each) => !each.checked)) this.#checkWrite(write);
    if (this.cache.stats().pendingWrites === 0) this.#ahead = this.#ahead.filter(isPending);
  }

  /** Lets every call and transaction end. All readers must then get the table's rows. */
  async finish() {
    for (let round = 0; ; round++) {
      await this.answerAll();
      for (const who of this.#requests.keys()) await this.step({ kind: 'end', who, commits: true });
      const waiting = [...this.#writes, ...this.#reads].filter(isPending);
      if (waiting.length + this.#ahead.length === 0 && !this.#requests.some(Boolean)) break;
      if (round === 200) throw new Error(`It hangs: ${waiting.map(describe).join(', ')}.`);
      if (this.table.ready.length > 0) continue;
      await this.step({ kind: 'elapse', ms: round % 4 === 3 ? LOAD_TIMEOUT : LOCK_WAIT });
    }
    this.#checkOrder();
    await this.#checkReadsOf(this.cache);
    const load = (values, call) => this.table.load(idsOf(values), call);
    await this.tier?.withColdCache({ ...TYPE, load }, (cold) => this.#checkReadsOf(cold));
    expect(this.#errors.filter((error) => error !== DOWN)).toEqual([]);
    await this.cache.close();
  }

  /** Callers 0 and 1 are requests that begin with a transaction. */
  #contextOf(who) {
    if (typeof who === 'string') return { tenant: who };
    this.#requests[who] ??= { tenant: 'a', transaction: transaction() };
    // Until a write from before the change has ended, the request is not in order with itself.
    const context = this.#requests[who];
    return this.#awaitedBy(context).some((call) => call.changed) ? { tenant: 'a' } : context;
  }

  #awaitedBy(context) {
    return [...this.#writes, ...this.#reads].filter(
      (call) => call.context === context && isPending(call),
    );
  }

  #isInTable(context) {
    return this.table.open.some((call) => call.context === context);
  }

  #noteRight({ id, standing, right }) {
    right.push(this.table.rowFor(standing, id));
    for (const { place, verb, stamp } of standing.transaction ? [] : this.#ahead) {
      if (place === placeOf(standing.tenant, id))
        right.push(verb === 'remove' ? null : rowOf(id, stamp));
    }
  }

  /** A read gives what its context could see at some time while it was under way. */
  #checkRead(read) {
    this.#noteRight(read);
    const { state, value, error } = read.result;
    if (state === 'rejected') expect(error).toBe(DOWN);
    if (state === 'resolved' && !read.right.some((row) => isDeepStrictEqual(row, value))) {
      throw new Error(`Wrong row: ${describe(read)} gave ${JSON.stringify(value)}.`);
    }
  }

  #checkWrite(write) {
    const { result, standing, holdsLock, start } = write;
    if (isPending(write)) {
      const stalls = write.stalled >= LOCK_WAIT && !this.#isInTable(write.context);
      if (this.isBehind && holdsLock && stalls) {
        throw new Error(`It hangs: ${describe(write)} waits for a write behind that waits for it.`);
      }
      return;
    }
    write.checked = true;
    const mayTimeOut = this.isBehind && standing.transaction && !holdsLock;
    const allowed = [DOWN, DEADLOCK, mayTimeOut && 'LOAD_TIMEOUT', write.changed && 'NO_SCOPE'];
    if (result.error && !allowed.includes(result.error.code ?? result.error)) throw result.error;
    if (start === undefined || write.changed) return;

    if (holdsLock && !isDeepStrictEqual(start.old, start.inTable)) {
      throw new Error(`Lost update: ${describe(write)} missed a write of its own transaction.`);
    }
    const loaded = this.table.done
      .slice(write.since, start.at)
      .some(({ kind, ids }) => kind === 'load' && ids.includes(write.id));
    if (!this.isBehind && !loaded) {
      throw new Error(`Lost update: ${describe(write)} fell back on a cached row.`);
    }
  }

  /**
   * The writes of one row reach the table in the order of their calls, among those of one
   * transaction and among those of none. A transaction's first overtakes no write behind.
   */
  #checkOrder() {
    const landed = [];
    for (const { rows = [] } of this.table.done) {
      for (const write of rows.map((row) => this.#writes[row.stamp - 1])) {
        if (write.changed) continue;
        const own = write.standing.transaction;
        const isFirst = !this.#writes.some(
          (other) =>
            own &&
            other.standing.transaction === own &&
            other.place === write.place &&
            other.stamp < write.stamp,
        );
        const overtook = (other) =>
          other.place === write.place &&
          (other.standing.transaction === own
            ? other.stamp > write.stamp
            : other.isFirst && other.follows.includes(write));
        const early = landed.find(overtook);
        if (early) throw new Error(`Out of order: ${describe(early)} overtook ${describe(write)}.`);
        landed.push({ ...write, isFirst });
      }
    }
  }

  async #checkReadsOf(cache) {
    for (const by of ['id', 'login']) {
      const results = PLACES.map(({ tenant, id }) =>
        track(cache.get(...nameOf(by, id), { context: { tenant } })),
      );
      await settle();
      await this.answerAll();
      expect(results.map(({ value, error }) => error ?? value)).toEqual(
        PLACES.map(({ tenant, id }) => this.table.rowFor({ tenant }, id)),
      );
    }
  }
}

function describe({ verb = 'get', id, stamp, standing }) {
  const where = standing.transaction ? 'in a transaction' : 'outside';
  return `${verb} of ${placeOf(standing.tenant, id)} ${where}${stamp ? ` (write ${stamp})` : ''}`;
}
