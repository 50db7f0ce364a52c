import { type ChildProcess, fork } from 'node:child_process';
import { mkdirSync, mkdtempSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { pinToSharedCore } from './affinity.js';
import { bundle, ROOT } from './bundle.js';
import type { Options } from './options.js';
import type { Call, Reply, Subject } from './serve.js';

type Methods<S extends Subject> = Awaited<ReturnType<S>>;
type ArgsOf<Method> = Method extends (...args: infer Args) => unknown ? Args : never;
type ResultOf<Method> = Method extends (...args: never) => infer Result ? Awaited<Result> : never;

/** A subject in a process of its own. */
export interface Child<S extends Subject> {
  call<Name extends keyof Methods<S> & string>(
    method: Name,
    ...args: ArgsOf<Methods<S>[Name]>
  ): Promise<ResultOf<Methods<S>[Name]>>;
  pin(): void;
  stop(): Promise<void>;
}

/** Starts the processes of one suite, and sees that none outlives it. */
export class Children {
  readonly #suite: string;
  readonly #options: Options;
  readonly #folder: string;
  readonly #scripts = new Map<string, Promise<string>>();
  readonly #stops: (() => Promise<void>)[] = [];
  #closed = false;

  constructor(suite: string, options: Options) {
    // Under node_modules, so that the scripts find the packages.
    const cache = join(ROOT, 'node_modules', '.cache');
    mkdirSync(cache, { recursive: true });
    this.#folder = mkdtempSync(join(cache, 'keyloader-bench-'));
    this.#suite = suite;
    this.#options = options;
  }

  /** Runs the `subject` that a module exports. The path is relative to bench/. */
  async start<S extends Subject>(
    module: string,
    label: string,
    params: Parameters<S>[0],
  ): Promise<Child<S>> {
    const script = await this.#scriptOf(module);
    if (this.#closed) throw new Error(`${label}: its suite has ended.`);
    const child = fork(script, {
      execArgv: this.#flagsFor(label),
      env: { ...process.env, NODE_ENV: 'production' },
      serialization: 'advanced',
    });
    const exited = new Promise((resolve) => child.once('exit', resolve));
    const stop = async (): Promise<void> => {
      if (child.connected) child.disconnect();
      await exited;
    };
    this.#stops.push(stop);
    await ask(child, label, { args: [params] });
    return {
      call: (method, ...args) => ask(child, label, { method, args }) as never,
      pin: () => pinToSharedCore(child.pid as number),
      stop,
    };
  }

  async stopAll(): Promise<void> {
    await Promise.all(this.#stops.map((stop) => stop()));
  }

  async close(): Promise<void> {
    this.#closed = true;
    await this.stopAll();
    rmSync(this.#folder, { recursive: true, force: true });
  }

  #scriptOf(module: string): Promise<string> {
    const path = join(this.#folder, `${slug(module)}.cjs`);
    const script = this.#scripts.get(path) ?? bundle(module, path, this.#options).then(() => path);
    this.#scripts.set(path, script);
    return script;
  }

  /** Profiles are named after their process, since Node's own names tell only the pid. */
  #flagsFor(label: string): string[] {
    const { nodeFlags } = this.#options;
    const name = `${this.#suite}.${slug(label)}.${this.#stops.length}`;
    const profileNames = ['cpu', 'heap']
      .filter((kind) => nodeFlags.includes(`--${kind}-prof`))
      .map((kind) => `--${kind}-prof-name=${name}.${kind}profile`);
    return ['--expose-gc', ...profileNames, ...nodeFlags];
  }
}

function ask(child: ChildProcess, label: string, call: Call): Promise<unknown> {
  return new Promise((resolve, reject) => {
    const fail = (cause: unknown) => reject(new Error(`${label} failed.`, { cause }));
    const onExit = (code: number | null, signal: string | null) =>
      fail(`Its process ended with ${signal ?? code}.`);
    child.once('exit', onExit);
    child.once('message', (reply: Reply) => {
      child.off('exit', onExit);
      if ('error' in reply) fail(reply.error);
      else resolve(reply.value);
    });
    child.send(call, (error) => error && fail(error));
  });
}

function slug(text: string): string {
  return text.replace(/\W+/g, '-');
}
