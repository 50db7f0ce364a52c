import assert from 'node:assert/strict';
import type { AnswerCache } from 'keyloader';
import type { PostgresFeed } from 'keyloader/postgres';
import { client, resetDatabase, takeCounts } from './database.js';
import { runScript } from './script.js';
import { type CreateLoaders, createServer } from './server.js';

interface Step {
  createLoaders: CreateLoaders;
  feed?: PostgresFeed;
  answers?: AnswerCache;
}

/** Each is loaded in its turn, so that one feed runs at a time. */
const STEPS: Record<string, () => Promise<Step>> = {
  '0. DataLoader': () => import('./0-dataloader.js'),
  '1. Change the import': () => import('./1-import.js'),
  '2. Share every loader': () => import('./2-share.js'),
  '3. Declare keys for Post': () => import('./3-keys.js'),
};

async function climb({ createLoaders, feed }: Step) {
  await resetDatabase();
  await feed?.install();
  await feed?.ready();
  const server = createServer(createLoaders);
  takeCounts();
  const given = await runScript(server.ask);
  const counts = takeCounts();
  await server.stop();
  await feed?.uninstall();
  await feed?.close();
  return { given, ...counts };
}

function printNames(answers: AnswerCache): void {
  for (const [name, { hits, misses, droppedBy }] of Object.entries(answers.stats().names)) {
    const drops = droppedBy.map(({ table, answers }) => `${table} dropped ${answers}`);
    console.log(`   ${name.padEnd(8)}${[`${hits} hits`, `${misses} misses`, ...drops].join(', ')}`);
  }
}

async function main(): Promise<void> {
  let expected: unknown[] | undefined;
  for (const [title, load] of Object.entries(STEPS)) {
    const step = await load();
    const { given, queries, polls, others } = await climb(step);
    expected ??= given;
    assert.deepEqual(given, expected, `"${title}" gave other answers than DataLoader.`);
    const ofFeed = step.feed
      ? `, and the feed's ${polls} polls and ${others} other statements`
      : '';
    console.log(`${title}: ${queries} queries${ofFeed}`);
    if (step.answers) printNames(step.answers);
  }
  console.log(`
Every step gave the same answers to the same ${expected?.length} requests.
A query is a SELECT of a batch function. Writes and the set-up are not counted.
The requests came one at a time, so nearly each paid for a poll. Those that arrive together share one.`);
  await client.close();
}

void main();
