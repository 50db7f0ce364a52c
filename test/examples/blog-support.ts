import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { ROOT } from '../support/command.js';
import { hasPostgres, POSTGRES_HINT } from '../support/postgres.js';
import { hasRedis, until } from '../support/redis.js';

/** Under CI a missing server is a failure, not a reason to skip. */
export const withPostgres = hasPostgres || Boolean(process.env.CI);
export const withRedis = hasRedis;

export function sayWhatIsSkipped() {
  if (!withPostgres) console.warn(`Skipping the example on PostgreSQL. ${POSTGRES_HINT}`);
  if (!withRedis) {
    console.warn('Skipping the example with Redis. Get it with `apt-get install redis-server`.');
  }
}

export async function post(url, query, variables = {}, viewerId = undefined) {
  const viewer = viewerId === undefined ? {} : { 'x-viewer-id': String(viewerId) };
  const response = await fetch(url, {
    method: 'POST',
    headers: { 'content-type': 'application/json', ...viewer },
    body: JSON.stringify({ query, variables }),
  });
  return response.json();
}

/** The data of an answer that must have no errors. */
export async function ask(url, query, variables = {}, viewerId = undefined) {
  const { data, errors } = await post(url, query, variables, viewerId);
  if (errors !== undefined) throw new Error(JSON.stringify(errors));
  return data;
}

/** The real main.ts, in a process of its own. */
export class Blog {
  static #all = new Set<Blog>();
  stdout = '';
  stderr = '';
  #child;
  #closed;

  constructor(env = {}, cwd = ROOT) {
    this.#child = spawn(process.execPath, ['--import=tsx', 'examples/blog/main.ts'], {
      cwd,
      env: { ...process.env, PORT: '0', DATABASE_URL: '', REDIS_URL: '', ...env },
    });
    for (const stream of ['stdout', 'stderr']) {
      this.#child[stream].setEncoding('utf8').on('data', (text) => {
        this[stream] += text;
      });
    }
    this.#closed = once(this.#child, 'close');
    Blog.#all.add(this);
  }

  static async killAll() {
    await Promise.all([...Blog.#all].map((blog) => blog.stop('SIGKILL')));
    Blog.#all.clear();
  }

  /** Its address, once the tour is over. */
  url() {
    return until(() => {
      if (this.#child.exitCode !== null) throw new Error(`The example ended:\n${this.stderr}`);
      return /Serving GraphQL at (\S+) /.exec(this.stdout)?.[1];
    });
  }

  async exitCode() {
    return (await this.#closed)[0];
  }

  stop(signal) {
    this.#child.kill(signal);
    return this.exitCode();
  }
}
