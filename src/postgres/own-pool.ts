import type { EventEmitter } from 'node:events';
import { ignore } from '../common/promises.js';
import type { Queryable } from './options.js';

/** What the feed uses of a pg pool. */
export interface PgPool extends Queryable, EventEmitter {
  readonly Client: new () => object;
  readonly options: { readonly password?: unknown };
  readonly ending: boolean;
  end(): Promise<void>;
}

/** One connection serves the polls. The others open only while a prune or a lookup runs, or one hangs. */
const OPTIONS = { max: 4, min: 0, allowExitOnIdle: true, query_timeout: 60_000 };

export function isPgPool(db: object): db is PgPool {
  const { Client, options, end } = db as PgPool;
  return typeof Client === 'function' && typeof options === 'object' && typeof end === 'function';
}

/** A pool like the application's, for which no request can make the feed wait. It ends with that one. */
export class OwnPool implements Queryable {
  private readonly pool: PgPool;

  constructor(private readonly model: PgPool) {
    const { Client, options } = model;
    const Pool = baseClassOf(model);
    // pg hides the password from a spread.
    this.pool = new Pool({ ...options, password: options.password, Client, ...OPTIONS });
    // That is where applications set a connection's role and search_path.
    this.pool.on('connect', (client) => model.emit('connect', client)).on('error', ignore);
    model.on('remove', this.endWithModel);
  }

  query(text: string, values: string[]): ReturnType<Queryable['query']> {
    this.endWithModel();
    return this.pool.query(text, values);
  }

  async end(): Promise<void> {
    this.model.off('remove', this.endWithModel);
    if (!this.pool.ending) await this.pool.end();
  }

  private readonly endWithModel = (): void => {
    if (this.model.ending) this.end().catch(ignore);
  };
}

/** pg's own class, since a subclass may take other arguments, or send queries to a transaction. */
function baseClassOf(pool: object): new (options: object) => PgPool {
  const parent: object = Object.getPrototypeOf(pool);
  return 'connect' in parent ? baseClassOf(parent) : (pool.constructor as never);
}
