import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { Pool } from 'pg';
import { openDatabase } from '../../examples/blog/database.js';
import { type PostgresServer, startPostgres } from '../../test/support/postgres.js';
import { Client } from '../client.js';
import { Judge } from '../judge.js';
import { FEED_CHECKS, Report } from '../report.js';
import { type Misbehave, type Round, Run, type Server } from '../run.js';
import { seedTraffic } from '../traffic.js';
import { FeedLedger, POLLED_BY } from './ledger.js';
import { databaseOn, Writers } from './writers.js';

type Phase = 'process paused' | 'clean restart' | 'kill -9';
type Counts = Record<string, number>;

const ROUND: Round<Phase> = [
  ['calm', 4],
  ['process paused', 3],
  ['calm', 2],
  ['clean restart', 1],
  ['calm', 4],
  ['kill -9', 2],
  ['calm', 4],
];

const report = new Report(console.log, FEED_CHECKS);
const ledger = new FeedLedger();
const run = new Run(report, ROUND);

function ask(server: Server, question: 'outages' | 'stats'): Promise<Counts> {
  server.child.send(question);
  return server.hear('counts');
}

function faultsOf(servers: Server[], postgres: PostgresServer, writers: Writers): Misbehave<Phase> {
  const outages = () => Promise.all(servers.map((server) => ask(server, 'outages')));
  let pauses = 0;
  return async (phase, wait) => {
    if (phase === 'process paused') {
      const { child } = servers[pauses++ % servers.length] as Server;
      child.kill('SIGSTOP');
      await wait();
      child.kill('SIGCONT');
      return report.count('pauses');
    }
    const before = await outages();
    await writers.around(() => (phase === 'kill -9' ? postgres.crash() : postgres.shutDown()));
    await wait();
    await postgres.start();
    report.count(phase === 'kill -9' ? 'crashes' : 'clean restarts');
    for (const [server, counts] of (await outages()).entries()) {
      for (const [type, count] of Object.entries(counts)) {
        const reported = count - (before[server]?.[type] ?? 0);
        report.count('outages reported', reported);
        if (reported === 0)
          report.fault('misreported outages', `server ${server}: ${type} was silent`);
      }
    }
  };
}

/** A server that cached nothing, or heard of nothing, would have been right for no good reason. */
async function countCaching(servers: Server[]): Promise<void> {
  const stats = await Promise.all(servers.map((server) => ask(server, 'stats')));
  const fewest = (name: string) => Math.min(...stats.map((counts) => counts[name] ?? 0));
  report.count('hits, fewest of a server', fewest('hits'));
  report.count('changes, fewest of a server', fewest('feedChanges'));
}

run.start(async () => {
  const postgres = await startPostgres();
  run.atEnd(postgres.stop);
  await (await openDatabase(postgres.url)).close();
  const pool = new Pool({ connectionString: postgres.url }).on('error', () => {});
  run.atEnd(() => pool.end());

  const servers = await Promise.all(
    POLLED_BY.map((by, at) => run.fork(at, join(__dirname, 'server.ts'), [postgres.url, by])),
  );
  const urls = servers.map(({ url }) => url);
  const client = new Client(urls, report);
  const writers = new Writers(client, pool, report);
  const reader = { mutate: writers.mutate.bind(writers), ask: client.ask.bind(client) };
  const traffic = await seedTraffic(databaseOn(pool), new Judge(reader, ledger, report), ledger);
  // Each client keeps to one server, so that a paused one does not gather them all.
  const step = (number: number) => traffic.step(number % servers.length);
  await run.load(servers, step, faultsOf(servers, postgres, writers));

  for (const server of servers.keys()) await traffic.readEverything(server);
  for (const lost of await traffic.lost()) report.fault('lost writes', lost);
  await countCaching(servers);
  // Twice the servers' retention.
  await sleep(2000);
  const { rowCount } = await pool.query('SELECT FROM keyloader_blog.feed_log');
  if (rowCount) report.fault('unpruned logs', `${rowCount} entries have outlived the retention`);
});
