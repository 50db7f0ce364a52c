import { setImmediate } from 'node:timers/promises';

/** Runs `request` one at a time for about `ms`, and gives the ms that each took. */
export async function timeRequests<Answer>(
  ms: number,
  request: () => Answer | Promise<Answer>,
  glance: (answer: Answer) => void,
): Promise<number> {
  const start = performance.now();
  let requests = 0;
  let elapsed: number;
  do {
    // A task of its own, as on a server, so that a cache's timers run and are paid for.
    await setImmediate();
    glance(await request());
    requests++;
    elapsed = performance.now() - start;
  } while (elapsed < ms);
  return elapsed / requests;
}
