import { type ChildProcess, execFileSync, spawn } from 'node:child_process';
import { once } from 'node:events';
import { chownSync, existsSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { delimiter, join } from 'node:path';
import { freePort } from './redis.js';

const PORT_TRIES = 3;

/** The first folder on the PATH, or else of `others`, that has all these programs. */
export function folderWith(programs: string[], others: string[]): string | undefined {
  return [...(process.env.PATH ?? '').split(delimiter).filter(Boolean), ...others].find((folder) =>
    programs.every((name) => existsSync(join(folder, name))),
  );
}

/** Whom to run a server as. Neither PostgreSQL nor PgBouncer runs as root. */
export function account(): { uid: number; gid: number } | undefined {
  if (process.getuid?.() !== 0) return undefined;
  const id = (flag: string) => Number(execFileSync('id', [flag, 'nobody'], { encoding: 'utf8' }));
  return { uid: id('-u'), gid: id('-g') };
}

/** Tries again if `launch` fails, since another process may take a port that was found free. */
export async function onFreePort<T>(launch: (port: number) => Promise<T>): Promise<T> {
  for (let tries = 1; ; tries++) {
    try {
      return await launch(await freePort());
    } catch (error) {
      if (tries === PORT_TRIES) throw error;
    }
  }
}

/** A temporary folder that belongs to the servers' account. */
export class Folder {
  readonly path: string;

  constructor(prefix: string) {
    this.path = handOver(mkdtempSync(join(tmpdir(), prefix)));
  }

  write(name: string, text: string): void {
    writeFileSync(join(this.path, name), text);
    handOver(join(this.path, name));
  }

  remove(): void {
    rmSync(this.path, { recursive: true, force: true, maxRetries: 5 });
  }
}

function handOver(path: string): string {
  const owner = account();
  if (owner !== undefined) chownSync(path, owner.uid, owner.gid);
  return path;
}

/** A server's process, which gets `endSignal` when this one exits, at the latest. */
export class Daemon {
  readonly #child: ChildProcess;
  /** Its children share its stderr, so this waits for them too. */
  readonly #closed: Promise<unknown>;

  constructor(
    private readonly program: string,
    args: string[],
    folder: Folder,
    private readonly endSignal: NodeJS.Signals,
  ) {
    this.#child = spawn(program, args, {
      cwd: folder.path,
      stdio: ['ignore', 'ignore', 'pipe'],
      ...account(),
    });
    const kill = () => this.#child.kill(endSignal);
    process.once('exit', kill);
    this.#closed = once(this.#child, 'close').finally(() => process.off('exit', kill));
  }

  /** Resolves once it has logged that, and rejects if it ends first. */
  says(ready: RegExp): Promise<void> {
    return new Promise((resolve, reject) => {
      let log = '';
      this.#child.stderr?.on('data', (chunk) => {
        log = (log + chunk).slice(-4000);
        if (ready.test(log)) resolve();
      });
      this.#closed.then(() => reject(new Error(`${this.program} did not start:\n${log}`)), reject);
    });
  }

  /** Gives what it logs from now on to `listener`. */
  listen(listener: (text: string) => void): void {
    this.#child.stderr?.on('data', (chunk) => listener(String(chunk)));
  }

  async end(signal = this.endSignal): Promise<void> {
    this.#child.kill(signal);
    await this.#closed;
  }

  async killWithChildren(): Promise<void> {
    // Stopped, it neither starts another child nor reaps one, so each id stays that child's.
    if (!this.#child.kill('SIGSTOP')) return;
    try {
      const children = execFileSync('pgrep', ['-P', String(this.#child.pid)], { encoding: 'utf8' });
      for (const pid of children.trim().split('\n')) process.kill(Number(pid), 'SIGKILL');
    } finally {
      await this.end('SIGKILL');
    }
  }
}
