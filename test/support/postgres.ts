import { execFile } from 'node:child_process';
import { randomUUID } from 'node:crypto';
import { existsSync, readdirSync, readFileSync, realpathSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { promisify } from 'node:util';
import { account, Daemon, Folder, folderWith, onFreePort } from './daemon.js';

/** Debian keeps the server's programs off the PATH, in a folder per version. */
const DEBIAN_VERSIONS = '/usr/lib/postgresql';
const SETTINGS = ['listen_addresses=127.0.0.1', 'unix_socket_directories=', 'fsync=off'];

const execute = promisify(execFile);
/** Copies have one system identifier, so only a process's first server is one. */
let unusedTemplate = process.env.POSTGRES_TEMPLATE;

const versions = existsSync(DEBIAN_VERSIONS) ? readdirSync(DEBIAN_VERSIONS) : [];
const programs = folderWith(
  ['initdb', 'postgres'],
  versions.sort((a, b) => Number(b) - Number(a)).map((v) => join(DEBIAN_VERSIONS, v, 'bin')),
);

/** Whether the server is installed. Under CI it is always true, so that its absence fails. */
export const hasPostgres = programs !== undefined || Boolean(process.env.CI);
export const POSTGRES_HINT =
  "PostgreSQL's server is not installed. Get it with `apt-get install postgresql` or " +
  '`brew install postgresql`, so that initdb and postgres are on the PATH.';

export function program(name: string): string {
  if (programs === undefined) throw new Error(POSTGRES_HINT);
  // The PATH may have links to only some of them.
  return join(dirname(realpathSync(join(programs, 'initdb'))), name);
}

/** A PostgreSQL of our own on loopback. */
export class PostgresServer {
  port = 0;
  readonly #folder = new Folder('keyloader-postgres-');
  #daemon: Daemon | undefined;

  constructor(
    private readonly settings: readonly string[],
    readonly password: string,
  ) {}

  /** Connects to the database `postgres` as its superuser. */
  get url(): string {
    return `postgres://postgres:${this.password}@127.0.0.1:${this.port}/postgres`;
  }

  /** Starts it on the files that it has: on a free port at first, and later on the same one. */
  async start(): Promise<void> {
    const settings = [...SETTINGS, ...this.settings].flatMap((setting) => ['-c', setting]);
    const launch = async (port: number): Promise<void> => {
      const args = ['-D', 'data', '-p', String(port), ...settings];
      // SIGQUIT is the shutdown that waits for no client and writes no checkpoint.
      this.#daemon = new Daemon(program('postgres'), args, this.#folder, 'SIGQUIT');
      await this.#daemon.says(/ready to accept (read.only )?connections/);
      this.port = port;
    };
    await (this.port === 0 ? onFreePort(launch) : launch(this.port));
  }

  /** Gives what it logs to `listener`, from now until it ends. */
  listen(listener: (text: string) => void): void {
    this.#daemon?.listen(listener);
  }

  /** A clean shutdown, which keeps the files. */
  async shutDown(): Promise<void> {
    await this.#daemon?.end('SIGINT');
  }

  /** `kill -9` for the server and all its processes, so that the next start is a recovery. */
  async crash(): Promise<void> {
    await this.#daemon?.killWithChildren();
  }

  /** Ends the server and deletes its files. */
  readonly stop = async (): Promise<void> => {
    await this.#daemon?.end();
    this.#folder.remove();
  };

  /** Starts a standby that has all that was committed so far, and hears of nothing later. */
  startStandby(): Promise<PostgresServer> {
    return new PostgresServer(this.settings, this.password).#startAfter(async (folder) => {
      await run(folder, 'pg_basebackup', ['-D', 'data', '-d', this.url, '-c', 'fast', '-N']);
      folder.write('data/standby.signal', '');
    });
  }

  static create(settings: readonly string[]): Promise<PostgresServer> {
    const template = unusedTemplate;
    unusedTemplate = undefined;
    const password = template ? readFileSync(join(template, 'password'), 'utf8') : randomUUID();
    return new PostgresServer(settings, password).#startAfter(async (folder) => {
      if (template === undefined) return initdb(folder, password);
      await execute('cp', ['-Rp', join(template, 'data'), folder.path], account());
    });
  }

  async #startAfter(makeFiles: (folder: Folder) => Promise<void>): Promise<this> {
    try {
      await makeFiles(this.#folder);
      await this.start();
      return this;
    } catch (error) {
      await this.stop();
      throw error;
    }
  }
}

async function run(folder: Folder, name: string, args: string[]): Promise<void> {
  await execute(program(name), args, { cwd: folder.path, ...account() });
}

async function initdb(folder: Folder, password: string): Promise<void> {
  folder.write('password', password);
  const flags = '-D data -U postgres -A scram-sha-256 --pwfile=password -E UTF8 --no-locale -N';
  await run(folder, 'initdb', flags.split(' '));
}

/** Makes the files that later processes copy, which is far quicker than `initdb`. Gives what deletes them. */
export async function makeTemplate(): Promise<() => void> {
  const folder = new Folder('keyloader-postgres-');
  await initdb(folder, randomUUID());
  process.env.POSTGRES_TEMPLATE = folder.path;
  return () => folder.remove();
}

/** Starts an empty PostgreSQL on a free loopback port. `settings` are such as `wal_level=logical`. */
export function startPostgres(settings: readonly string[] = []): Promise<PostgresServer> {
  return PostgresServer.create(settings);
}
