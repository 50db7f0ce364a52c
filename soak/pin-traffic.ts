import type { Database } from '../examples/blog/database.js';
import type { Asking } from './client.js';
import { change, type Judge } from './judge.js';
import { History } from './ledger.js';
import { pick } from './random.js';

const FRONT = 'query ($first: Int!) { frontPage(first: $first) { id } }';
const PIN = 'mutation ($id: ID!) { done: pinPost(id: $id) { id } }';
const PINNED = 'SELECT post_id AS id FROM keyloader_blog.pins ORDER BY rank DESC';

/** Reads and writes of the front page, whose order comes from a join that nothing declares. */
export class PinTraffic {
  private constructor(
    private readonly db: Database,
    private readonly judge: Judge,
    /** The pinned posts' ids, first to last. */
    private readonly order: History<readonly string[]>,
  ) {}

  static async seed(db: Database, judge: Judge, postIds: readonly string[]): Promise<PinTraffic> {
    await db.query('INSERT INTO keyloader_blog.pins SELECT unnest($1::bigint[])', [postIds]);
    return new PinTraffic(db, judge, new History<readonly string[]>(await pinned(db)));
  }

  async read(asking: Asking): Promise<void> {
    const [orders, first] = [this.order.beginRead(asking.server), pick([1, 5])];
    const answer = await this.judge.read<{ frontPage: { id: string }[] }>(asking, FRONT, { first });
    const shown = answer?.data.frontPage.map(({ id }) => id).join();
    answer?.check('joined list', orders(), (ids) => ids.slice(0, first).join() === shown);
  }

  /** A write to any post drops the list too, so it is read just before the pin as well as after. */
  async write(server: number): Promise<void> {
    await this.read({ server });
    const id = pick(this.order.latest);
    const ids = [id, ...this.order.latest.filter((other) => other !== id)];
    await this.judge.mutate({ server }, PIN, { id }, [change(this.order, ids)]);
    await this.read({ server });
  }

  async lost(): Promise<string[]> {
    const [stored, acknowledged] = [(await pinned(this.db)).join(), this.order.latest.join()];
    return stored === acknowledged ? [] : [`the pins are ${stored}, not ${acknowledged}`];
  }
}

async function pinned(db: Database): Promise<string[]> {
  return (await db.query<{ id: string }>(PINNED)).map(({ id }) => id);
}
