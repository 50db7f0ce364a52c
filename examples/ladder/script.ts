import { eq } from 'drizzle-orm';
import { AUTHORS, db, POSTS, teams } from './database.js';

const ROUNDS = 10;

/** Reads every page in each round, and then likes a post. Gives all the answers, in order. */
export async function runScript(ask: (query: string) => Promise<unknown>): Promise<unknown[]> {
  const answers = [];
  for (let round = 1; round <= ROUNDS; round++) {
    for (let id = 1; id <= AUTHORS; id++)
      answers.push(await ask(`{ user(id: ${id}) { badge posts { title likes } } }`));
    for (let id = 1; id <= POSTS; id++)
      answers.push(await ask(`{ post(id: ${id}) { title likes author { name badge } } }`));
    answers.push(await ask(`mutation { like(id: ${(round % POSTS) + 1}) { likes } }`));
    // A billing job, of which the server is not told.
    if (round === ROUNDS / 2) await db.update(teams).set({ tier: 3 }).where(eq(teams.id, 1));
  }
  return answers;
}
