// @module-tag slow
import { fork } from 'node:child_process';
import { once } from 'node:events';
import { join } from 'node:path';
import fc from 'fast-check';
import { describe, expect, onTestFinished, test } from 'vitest';
import { ROOT } from '../support/command.js';
import { hasRedis, startRedis } from '../support/redis.js';
import { range } from '../support/source.js';

const IDS = range(1, 12);
const LOGINS = range(1, 16).map((n) => `login${n}`);
const TEAMS = [0, 1, 2];
const READS = [
  ...IDS.map((id) => ['id', id]),
  ...LOGINS.map((login) => ['login', login]),
  ...TEAMS.map((team) => ['team', team]),
];

async function startWorker(kind, server, answer) {
  const child = fork(join(ROOT, 'test/redis/worker.ts'), [kind, server.port], {
    cwd: ROOT,
    execArgv: ['--import', 'tsx'],
  });
  onTestFinished(() => void child.kill('SIGKILL'));
  const exited = once(child, 'exit');
  await Promise.race([once(child, 'message'), exited]);
  const calls = [];
  child.on('message', (message) => {
    if (message.query === undefined) calls[message.call](message);
    else answer(message, (rows) => child.connected && child.send({ query: message.query, rows }));
  });
  const call = (command, ...args) =>
    new Promise((resolve) => child.send({ call: calls.push(resolve) - 1, command, args }));
  return { child, call, exited };
}

describe.skipIf(!hasRedis)('real processes', () => {
  test('after reads, writes, killed connections and a restart, all agree with the database', async () => {
    const server = await startRedis();
    onTestFinished(() => server.stop());
    const dice = fc.sample(fc.noBias(fc.nat(9999)), { seed: 6, numRuns: 20_000 });
    let thrown = 0;
    const pick = (choices) => choices[dice[thrown++ % dice.length] % choices.length];

    const db = new Map();
    const select = (by, value) => IDS.map((id) => db.get(id)).filter((row) => row?.[by] === value);
    // A query reads at once and may answer much later, as a slow one does.
    const slowAnswers = [];
    let calm = false;
    const answer = ({ by, values }, send) => {
      const rows = values.flatMap((value) => select(by, value));
      if (calm || pick([true, true, false])) send(rows);
      else slowAnswers.push(() => send(rows));
    };
    const kinds = ['ioredis 5', 'node-redis 6', 'node-redis 5'];
    const workers = await Promise.all(kinds.map((kind) => startWorker(kind, server, answer)));

    let revision = 0;
    function write(worker) {
      const [id, login] = [pick(IDS), pick(LOGINS)];
      const before = db.get(id);
      if (before !== undefined && select('login', login).length > 0) {
        db.delete(id);
        return worker.call(
          'invalidate',
          ...pick([
            ['id', id],
            ['login', before.login],
          ]),
        );
      }
      if (select('login', login).length > 0) return worker.call('stats');
      db.set(id, { id, login, team: pick(TEAMS), revision: ++revision });
      return worker.call('invalidateEntity', db.get(id));
    }

    async function storm(trouble) {
      const reads = [];
      calm = false;
      for (const round of range(1, 25)) {
        await trouble[round]?.();
        for (const worker of workers) {
          for (const _ of range(1, 3)) reads.push(worker.call('get', ...pick(READS)));
        }
        const { code = 'TIER' } = await write(pick(workers));
        expect(code).toBe('TIER');
        while (slowAnswers.length > 6) slowAnswers.shift()();
      }
      calm = true;
      for (const send of slowAnswers.splice(0)) send();
      expect((await Promise.all(reads)).filter((read) => read.code)).toEqual([]);
    }

    /** Nothing expires within the test, so a stale entry would stay. */
    async function agreement() {
      const truth = READS.map(([by, value]) =>
        by === 'team' ? select(by, value) : (select(by, value)[0] ?? null),
      );
      for (const worker of workers) {
        const view = () =>
          Promise.all(READS.map(async (read) => (await worker.call('get', ...read)).result));
        await expect.poll(view, { timeout: 20_000 }).toEqual(truth);
      }
    }

    const kill = (type) => () => server.command('CLIENT', 'KILL', 'TYPE', type);
    for (const trouble of [
      {},
      { 10: kill('pubsub'), 24: kill('pubsub') },
      { 10: kill('normal'), 24: kill('normal') },
      { 15: () => server.stop(), 20: () => server.start() },
      { 20: kill('normal'), 21: kill('pubsub') },
      {},
    ]) {
      await storm(trouble);
      await agreement();
    }
    for (const worker of workers) {
      const { result: stats } = await worker.call('stats');
      expect(Math.min(stats.hits, stats.tierHits, stats.invalidations)).toBeGreaterThan(0);
    }

    for (const { call, child, exited } of workers) {
      await call('close');
      child.disconnect();
      expect(await exited).toEqual([0, null]);
    }
  }, 180_000);
});
