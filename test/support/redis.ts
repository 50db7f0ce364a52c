import { type ChildProcess, spawn, spawnSync } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, rmSync } from 'node:fs';
import { type AddressInfo, connect, createServer } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';

const { setTimeout: realSetTimeout } = globalThis;
const HOST = '127.0.0.1';
const SLOTS = 16_384;

/** Whether redis-server is installed. Under CI it is always true, so that its absence fails. */
export const hasRedis =
  Boolean(process.env.CI) || spawnSync('redis-server', ['--version']).status === 0;

const running = new Set<ChildProcess>();
process.once('exit', () => {
  for (const child of running) child.kill('SIGKILL');
});

/** Asks until `condition` gives something truthy, and gives that. */
export async function until<T>(condition: () => T | Promise<T>, what = String(condition)) {
  for (let tries = 0; tries < 4000; tries++) {
    const result = await condition();
    if (result) return result;
    await new Promise((resolve) => realSetTimeout(resolve, 10));
  }
  throw new Error(`Gave up waiting for ${what}`);
}

/** A redis-server of our own on loopback, which keeps nothing on disk. */
export class RedisServer {
  readonly host = HOST;
  port = 0;
  readonly #args: readonly string[];
  #busPort = 0;
  #child: ChildProcess | undefined;
  #directory = '';

  constructor(args: readonly string[]) {
    this.#args = args;
  }

  get url(): string {
    return `redis://${HOST}:${this.port}`;
  }

  get pid(): number | undefined {
    return this.#child?.pid;
  }

  get busPort(): number {
    return this.#busPort;
  }

  /** Starts it empty: on a free port at first, and on the same one after a `stop`. */
  async start(): Promise<void> {
    if (this.#child !== undefined) return;
    const first = this.port === 0;
    // Another process may take the port between our finding it free and Redis binding it.
    for (let tries = 1; ; tries++) {
      if (first) [this.port, this.#busPort] = [await freePort(), await freePort()];
      try {
        return await this.#spawn();
      } catch (error) {
        await this.stop();
        if (tries === 5) throw error;
      }
    }
  }

  /** Kills it, frozen or not. */
  async stop(): Promise<void> {
    const child = this.#child;
    if (child === undefined) return;
    this.#child = undefined;
    if (running.has(child)) {
      const exited = once(child, 'exit');
      child.kill('SIGKILL');
      await exited;
    }
    rmSync(this.#directory, { recursive: true, force: true });
  }

  async restart(): Promise<void> {
    await this.stop();
    await this.start();
  }

  /** Its connections stay open, and nothing is answered until `thaw`. */
  freeze(): void {
    this.#child?.kill('SIGSTOP');
  }

  thaw(): void {
    this.#child?.kill('SIGCONT');
  }

  /** Runs one command on a connection of its own, and gives the reply as raw RESP. */
  async command(...args: (string | number)[]): Promise<string> {
    const socket = connect(this.port, HOST);
    const parts = args.map((arg) => `$${Buffer.byteLength(String(arg))}\r\n${arg}\r\n`);
    socket.write(`*${args.length}\r\n${parts.join('')}QUIT\r\n`);
    const reply = Buffer.concat(await socket.toArray()).toString();
    if (reply.startsWith('-')) throw new Error(`${args[0]} failed: ${reply}`);
    return reply.slice(0, -'\r\n+OK\r\n'.length);
  }

  #spawn(): Promise<void> {
    this.#directory = mkdtempSync(join(tmpdir(), 'keyloader-redis-'));
    const child = spawn(
      'redis-server',
      [
        ...['--bind', HOST, '--port', String(this.port), '--cluster-port', String(this.#busPort)],
        ...['--dir', this.#directory, '--save', '', '--appendonly', 'no'],
        ...this.#args,
      ],
      { stdio: ['ignore', 'pipe', 'inherit'] },
    );
    this.#child = child;
    running.add(child);
    return new Promise((resolve, reject) => {
      let log = '';
      const fail = (problem: string): void => {
        running.delete(child);
        reject(new Error(`redis-server did not start: ${problem}`));
      };
      child.on('error', (error) => fail(`${error.message}. Install it: apt install redis-server`));
      child.on('exit', () => fail(log));
      child.stdout.on('data', (chunk) => {
        log = (log + chunk).slice(-4000);
        if (/ready to accept connections/i.test(log)) resolve();
      });
    });
  }
}

/** `args` go to redis-server, such as `['--maxmemory', '4mb']`. */
export async function startRedis(args: readonly string[] = []): Promise<RedisServer> {
  const server = new RedisServer(args);
  await server.start();
  return server;
}

/** Three primaries that share the slots. */
export async function startCluster() {
  const nodes = await Promise.all([0, 1, 2].map(() => startRedis(['--cluster-enabled', 'yes'])));
  const edge = (at: number): number => Math.floor((SLOTS * at) / nodes.length);
  for (const [at, node] of nodes.entries()) {
    await node.command('CLUSTER', 'ADDSLOTSRANGE', edge(at), edge(at + 1) - 1);
    await node.command('CLUSTER', 'SET-CONFIG-EPOCH', at + 1);
    for (const other of nodes.slice(0, at)) {
      await node.command('CLUSTER', 'MEET', HOST, other.port, other.busPort);
    }
  }
  for (const node of nodes) {
    await until(async () => (await node.command('CLUSTER', 'INFO')).includes('cluster_state:ok'));
  }
  const stop = async (): Promise<void> => {
    await Promise.all(nodes.map((node) => node.stop()));
  };
  return { nodes, stop };
}

export async function freePort(): Promise<number> {
  const server = createServer().listen(0, HOST);
  await once(server, 'listening');
  const { port } = server.address() as AddressInfo;
  await new Promise((resolve) => server.close(resolve));
  return port;
}
