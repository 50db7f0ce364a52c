import { randomInt } from 'node:crypto';
import type { Database } from '../examples/blog/database.js';
import { AuthorTraffic } from './author-traffic.js';
import { lostMutations, seedAuthors } from './authors.js';
import type { Judge } from './judge.js';
import type { Deadlines } from './ledger.js';
import { PinTraffic } from './pin-traffic.js';
import { ThreadTraffic } from './thread-traffic.js';
import { lostInThreads, seedThreads } from './threads.js';

const VIEWERS = 3;

/** Seeds the database, and gives random reads and writes of what it has put there. */
export async function seedTraffic(db: Database, judge: Judge, ledger: Deadlines) {
  const { authors, teams } = await seedAuthors(db);
  const viewerIds = authors.slice(0, VIEWERS).map((author) => author.id);
  const { threads, tags } = await seedThreads(db, viewerIds);
  const posts = await db.query('SELECT id FROM keyloader_blog.posts');
  const ofAuthors = new AuthorTraffic(judge, authors, teams, posts.length);
  const ofThreads = new ThreadTraffic(judge, threads, tags);
  const ofPins = await PinTraffic.seed(
    db,
    judge,
    threads.map(({ id }) => id),
  );

  return {
    /** One request, or a write and reads of it. */
    step(server: number): Promise<void> {
      ledger.advance(performance.now());
      const roll = Math.random();
      const traffic = roll < 0.6 ? ofAuthors : roll < 0.9 ? ofThreads : ofPins;
      if (Math.random() < 0.12) return traffic.write(server);
      return traffic.read({ server, abortAfter: Math.random() < 0.05 ? randomInt(30) : undefined });
    },

    /** Reads every user by every key, and every team, thread and tag, and the front page. */
    async readEverything(server: number): Promise<void> {
      ledger.advance(performance.now());
      await ofAuthors.readEverything(server);
      await ofThreads.readEverything(server);
      await ofPins.read({ server });
    },

    /** Says what the database lacks of the acknowledged mutations. */
    lost: async (): Promise<string[]> => [
      ...(await lostMutations(db, authors, teams)),
      ...(await lostInThreads(db, threads, tags)),
      ...(await ofPins.lost()),
    ],
  };
}
