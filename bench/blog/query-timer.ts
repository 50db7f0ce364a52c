import type { ExecutionResult } from 'graphql';
import { checkEqual } from '../harness/check.js';
import { timeRequests } from '../harness/time-requests.js';
import type { RunQuery } from './executors.js';
import { expectedPost } from './operations.js';
import type { Sizes } from './rows.js';

export const POSTS_PER_QUERY = 50;

export interface Query {
  readonly context: object;
  readonly ids: readonly string[];
  /** Of the rows that it should get. */
  readonly sizes: Sizes;
}

/** Runs the posts query one at a time. */
export class QueryTimer {
  /** How many queries have run. */
  queries = 0;
  readonly #run: RunQuery;
  readonly #queryAt: (number: number) => Query;

  constructor(run: RunQuery, queryAt: (number: number) => Query) {
    this.#run = run;
    this.#queryAt = queryAt;
  }

  /** Runs one query, and throws if its answer is wrong. */
  async check(): Promise<void> {
    const { context, ids, sizes } = this.#queryAt(this.queries++);
    const posts = ids.map((id) => expectedPost(Number(id), sizes));
    checkEqual('the posts query', await this.#run(context, { ids }), { data: { posts } });
  }

  /** Gives the ms per query. */
  async turn(ms: number): Promise<number> {
    // Untimed, which also brings the process back into the processor's caches after its wait.
    await this.check();
    await this.#next();
    return timeRequests(ms, () => this.#next(), throwErrors);
  }

  #next(): ExecutionResult | Promise<ExecutionResult> {
    const { context, ids } = this.#queryAt(this.queries++);
    return this.#run(context, { ids });
  }
}

function throwErrors({ errors }: ExecutionResult): void {
  if (errors !== undefined) throw errors[0];
}
