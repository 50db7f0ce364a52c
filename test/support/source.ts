import { createCache } from 'keyloader';
import { gate } from './async.js';

/**
 * A table behind a batch function that records its calls. A call reads its rows at once; while
 * the source is held, it answers only when the test releases it, as a slow database would.
 */
export class TestSource {
  rows = new Map();
  calls = [];
  /** While set, every call fails with it. */
  down = undefined;
  #held = false;

  constructor(rows = []) {
    for (const row of rows) this.put(row);
  }

  put(row) {
    this.rows.set(row.id, { ...this.rows.get(row.id), ...row });
    return { ...this.rows.get(row.id) };
  }

  hold() {
    this.#held = true;
  }

  /** Later calls answer at once. Those that are held stay so. */
  stopHolding() {
    this.#held = false;
  }

  releaseAll() {
    this.stopHolding();
    for (const call of this.calls) call.release();
  }

  /** The values of each call so far. */
  get asked() {
    return this.calls.map((call) => call.values);
  }

  load = async (values, call) => {
    const { promise, open, fail } = gate();
    const { down } = this;
    const rows = values.flatMap((value) => this.#select(value, call));
    this.calls.push({ ...call, values: [...values], release: open, fail });
    if (this.#held) await promise;
    if (down !== undefined) throw down;
    return rows;
  };

  #select(value, { by, args, filter }) {
    const { skip = 0, first = Infinity } = filter;
    return [...this.rows.values()]
      .filter((row) => String(row[by]).toLowerCase() === String(value).toLowerCase())
      .slice(skip, skip + first)
      .map((row) => ({ ...row, ...args }));
  }
}

export const user = (id, changes = {}) => ({
  id,
  login: `user${id}`,
  email: `user${id}@example.com`,
  ...changes,
});

export const range = (from, to) => Array.from({ length: to - from + 1 }, (_, at) => from + at);

/** Users 1 to 20, by id, login and email. */
export function userCache(options = {}) {
  const source = new TestSource(range(1, 20).map((id) => user(id)));
  const users = createCache({
    name: 'User',
    keys: { id: true, login: true, email: { ignoreCase: true } },
    scope: 'global',
    load: source.load,
    ...options,
  });
  return { users, source };
}

/** Posts 1 to 4 are by author 1, 5 and 6 by author 2, and 7 by author 3. */
export function postCache(options = {}) {
  const authors = [1, 1, 1, 1, 2, 2, 3];
  const source = new TestSource(
    authors.map((authorId, at) => ({ id: at + 1, authorId, title: `Post ${at + 1}` })),
  );
  const posts = createCache({
    name: 'Post',
    keys: { id: true, authorId: { unique: false } },
    scope: 'global',
    load: source.load,
    ...options,
  });
  return { posts, source };
}

export const ids = (rows) => rows.map((row) => row.id);
