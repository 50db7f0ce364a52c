import type { Asking, Client } from './client.js';
import type { Deadlines, History } from './ledger.js';
import type { Report, Work } from './report.js';

/** What a mutation is to make of one history. */
export interface Change {
  readonly history: History<unknown>;
  readonly state: unknown;
}

export const change = <State>(history: History<State>, state: State): Change => ({
  history,
  state,
});

/** Sends requests, notes each mutation in the ledger, and holds answers against that. */
export class Judge {
  readonly #client: Pick<Client, 'ask' | 'mutate'>;
  readonly #ledger: Deadlines;
  readonly #report: Report;
  readonly #busy = new Set<History<unknown>>();

  constructor(client: Pick<Client, 'ask' | 'mutate'>, ledger: Deadlines, report: Report) {
    this.#client = client;
    this.#ledger = ledger;
    this.#report = report;
  }

  /** Gives the mutation's `done`, or undefined if it failed or another is under way on a history. */
  async mutate(asking: Asking, mutation: string, variables: object, changes: readonly Change[]) {
    if (changes.some(({ history }) => this.#busy.has(history))) return undefined;
    const proposed = changes.map(({ history, state }) => {
      this.#busy.add(history);
      return { history, version: history.propose(state) };
    });
    const written = await this.#client.mutate(asking, mutation, variables);
    for (const { history, version } of proposed) {
      this.#busy.delete(history);
      if (written === undefined) history.withdraw();
      else this.#ledger.acknowledge(history, version, written.taker, performance.now());
    }
    if (written !== undefined) this.#report.count('mutations');
    return written?.done;
  }

  /** Gives the answer, with a function that says if a part of it shows none of the states allowed. */
  async read<Data>(asking: Asking, query: string, variables: object) {
    const data = await this.#client.ask<Data>(asking, query, variables);
    if (data === undefined) return undefined;
    this.#report.count('answers checked');
    const check = <State>(part: Part, allowed: State[], shows: (state: State) => boolean): void => {
      if (part !== 'row') this.#report.count(`${part}s checked` satisfies Work);
      if (allowed.some(shows)) return;
      const what = `${JSON.stringify(data)} for ${JSON.stringify({ ...asking, ...variables })}`;
      this.#report.fault(
        'stale answers',
        `a ${part} in ${what}; allowed: ${JSON.stringify(allowed)}`,
      );
    };
    return { data, check };
  }
}

type Part = 'row' | 'count' | 'page' | 'viewer flag' | 'joined list';
