import type { TierAnswer } from '../tier/tier.js';

interface Fetched {
  readonly age: number;
  readonly ttl: number;
  readonly refs: readonly string[];
  /** Undefined in a record that only refers to others. */
  readonly body: string | undefined;
}

/**
 * The records of one read, as they come. The script may touch only keys that it is given, so the
 * rows that a record refers to take a further call. Each record is checked as it is fetched.
 */
export class RecordFetch {
  private readonly asked: ReadonlySet<string>;
  /** The names that were asked for, and then those of their rows. */
  private readonly queue: string[];
  private readonly queued: Set<string>;
  private taken = 0;
  private readonly found = new Map<string, Fetched>();

  /** `rowsLeft` is how many rows of lists it may take. */
  constructor(
    private readonly names: readonly string[],
    private rowsLeft: number,
  ) {
    this.asked = new Set(names);
    this.queued = new Set(names);
    this.queue = [...this.queued];
  }

  get isComplete(): boolean {
    return this.taken === this.queue.length;
  }

  next(most: number): string[] {
    return this.queue.slice(this.taken, this.taken + most);
  }

  /** Takes the script's answers for the first of the `next` names. */
  take(records: readonly unknown[][]): void {
    for (const record of records) {
      const name = this.queue[this.taken++] as string;
      const fetched = parse(record);
      if (fetched === undefined) continue;
      if (fetched.body !== undefined || (this.asked.has(name) && this.follow(fetched.refs))) {
        this.found.set(name, fetched);
      }
    }
  }

  /** Whatever has yet to come in full is a miss. */
  answers(): (TierAnswer<string> | undefined)[] {
    return this.names.map((name) => {
      const head = this.found.get(name);
      return head && this.answerOf(head);
    });
  }

  private follow(refs: readonly string[]): boolean {
    if (refs.length > 1) {
      if (refs.length > this.rowsLeft) return false;
      this.rowsLeft -= refs.length;
    }
    for (const ref of refs) {
      if (!this.queued.has(ref)) this.queue.push(ref);
      this.queued.add(ref);
    }
    return true;
  }

  private answerOf({ age, ttl, refs, body }: Fetched): TierAnswer<string> | undefined {
    if (body !== undefined) return { age, ttl, rows: [body] };
    const answer = { age, ttl, rows: [] as string[] };
    for (const ref of refs) {
      const row = this.found.get(ref);
      if (row?.body === undefined) return undefined;
      answer.age = Math.max(answer.age, row.age);
      answer.ttl = Math.min(answer.ttl, row.ttl);
      answer.rows.push(row.body);
    }
    return answer;
  }
}

/** A client may be set to give Buffers in place of text, and text in place of numbers. */
function parse([age, ttl, refs, body]: readonly unknown[]): Fetched | undefined {
  if (age === undefined) return undefined;
  const text = String(body);
  return {
    age: Number(age),
    ttl: Number(ttl),
    refs: String(refs).split(',').filter(Boolean),
    body: text === '*' ? undefined : text,
  };
}
