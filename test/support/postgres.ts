import { execFile, execFileSync, spawn } from 'node:child_process';
import { randomUUID } from 'node:crypto';
import { once } from 'node:events';
import { chownSync, existsSync, mkdtempSync, readdirSync, rmSync, writeFileSync } from 'node:fs';
import { type AddressInfo, createServer } from 'node:net';
import { tmpdir } from 'node:os';
import { delimiter, join } from 'node:path';
import { promisify } from 'node:util';

export interface PostgresServer {
  /** Connects to the database `postgres` as its superuser. */
  readonly url: string;
  readonly port: number;
  /** Ends the server and deletes its files. */
  stop(): Promise<void>;
}

type Account = { uid: number; gid: number } | undefined;

/** Debian keeps the server's programs off the PATH, in a folder per version. */
const DEBIAN_VERSIONS = '/usr/lib/postgresql';
const PORT_TRIES = 3;

const programs = findPrograms();

export const hasPostgres = programs !== undefined;
export const POSTGRES_HINT =
  "PostgreSQL's server is not installed. Get it with `apt-get install postgresql` or " +
  '`brew install postgresql`, so that initdb and postgres are on the PATH.';

/** Starts an empty PostgreSQL on a free loopback port. */
export async function startPostgres(): Promise<PostgresServer> {
  if (programs === undefined) throw new Error(POSTGRES_HINT);
  const account = unprivilegedAccount();
  const folder = mkdtempSync(join(tmpdir(), 'keyloader-postgres-'));
  const removeFolder = () => rmSync(folder, { recursive: true, force: true, maxRetries: 5 });
  try {
    const password = await initialize(programs, folder, account);
    for (let tries = 1; ; tries++) {
      const port = await freePort();
      try {
        const stopServer = await launch(programs, folder, port, account);
        const url = `postgres://postgres:${password}@127.0.0.1:${port}/postgres`;
        return { url, port, stop: () => stopServer().then(removeFolder) };
      } catch (error) {
        // Another process may have taken the port in the meantime.
        if (tries === PORT_TRIES) throw error;
      }
    }
  } catch (error) {
    removeFolder();
    throw error;
  }
}

function findPrograms(): string | undefined {
  const versions = existsSync(DEBIAN_VERSIONS) ? readdirSync(DEBIAN_VERSIONS) : [];
  return [
    ...(process.env.PATH ?? '').split(delimiter).filter(Boolean),
    ...versions.sort((a, b) => Number(b) - Number(a)).map((v) => join(DEBIAN_VERSIONS, v, 'bin')),
  ].find((folder) => ['initdb', 'postgres'].every((name) => existsSync(join(folder, name))));
}

/** PostgreSQL does not run as root. */
function unprivilegedAccount(): Account {
  if (process.getuid?.() !== 0) return undefined;
  const id = (flag: string) => Number(execFileSync('id', [flag, 'nobody'], { encoding: 'utf8' }));
  return { uid: id('-u'), gid: id('-g') };
}

/** Creates the data folder, and gives the superuser's password. */
async function initialize(programs: string, folder: string, account: Account): Promise<string> {
  const password = randomUUID();
  writeFileSync(join(folder, 'password'), password);
  if (account !== undefined) {
    for (const path of [folder, join(folder, 'password')])
      chownSync(path, account.uid, account.gid);
  }
  const flags = '-D data -U postgres -A scram-sha-256 --pwfile=password -E UTF8 --no-locale -N';
  await promisify(execFile)(join(programs, 'initdb'), flags.split(' '), {
    cwd: folder,
    ...account,
  });
  return password;
}

/** Resolves once the server takes connections, with a function that stops it. */
async function launch(programs: string, folder: string, port: number, account: Account) {
  const settings = ['listen_addresses=127.0.0.1', 'unix_socket_directories=', 'fsync=off'];
  const server = spawn(
    join(programs, 'postgres'),
    ['-D', 'data', '-p', String(port), ...settings.flatMap((setting) => ['-c', setting])],
    { cwd: folder, stdio: ['ignore', 'ignore', 'pipe'], ...account },
  );
  // SIGQUIT is the shutdown that waits for no client and writes no checkpoint.
  const kill = () => server.kill('SIGQUIT');
  process.once('exit', kill);
  const exited = once(server, 'close').finally(() => process.off('exit', kill));
  await new Promise<void>((resolve, reject) => {
    let log = '';
    server.stderr.on('data', (chunk) => {
      log = (log + chunk).slice(-4000);
      if (log.includes('ready to accept connections')) resolve();
    });
    exited.then(() => reject(new Error(`PostgreSQL did not start:\n${log}`)), reject);
  });
  return async () => {
    kill();
    await exited;
  };
}

async function freePort(): Promise<number> {
  const probe = createServer().listen(0, '127.0.0.1');
  await once(probe, 'listening');
  const { port } = probe.address() as AddressInfo;
  await once(probe.close(), 'close');
  return port;
}
