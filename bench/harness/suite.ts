import { Children } from './children.js';
import type { Options } from './options.js';
import type { Report } from './report.js';

export interface Run {
  readonly options: Options;
  readonly children: Children;
  progress(text: string): void;
}

/** Measures one thing. A missed target goes in the report; a wrong answer rejects. */
export type Suite = (run: Run) => Promise<Report>;

export async function runSuite(
  name: string,
  suite: Suite,
  options: Options,
  progress: Run['progress'],
  signal?: AbortSignal,
): Promise<Report> {
  const children = new Children(name, options);
  // The suite then fails at its next call, and clears up as after any failure.
  const interrupt = () => void children.close();
  signal?.addEventListener('abort', interrupt);
  try {
    return await suite({ options, children, progress });
  } finally {
    signal?.removeEventListener('abort', interrupt);
    await children.close();
  }
}

/** Those of a suite's contenders that `--only` lets run. */
export function chosen<Name extends string>({ options }: Run, names: readonly Name[]): Name[] {
  const kept = names.filter((name) => options.only.length === 0 || options.only.includes(name));
  if (kept.length > 0) return kept;
  throw new Error(`--only leaves this suite no contender. It has: ${names.join(', ')}.`);
}
