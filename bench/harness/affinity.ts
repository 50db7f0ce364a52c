import { execFileSync } from 'node:child_process';

const taskset = (...args: string[]): string =>
  execFileSync('taskset', args, { encoding: 'utf8', stdio: 'pipe' });

// Found on first use, since the contenders' own processes import this module too.
let probe: { readonly core: string | undefined } | undefined;

/** The core that timed contenders share. Undefined where `taskset` is absent or not allowed. */
export function sharedCore(): string | undefined {
  probe ??= { core: lastCore() };
  return probe.core;
}

/**
 * Moves a process's main thread to the shared core, since one core of a virtual machine can run at
 * half the other's speed. Its collector and compiler threads stay free.
 */
export function pinToSharedCore(pid: number): void {
  const core = sharedCore();
  if (core !== undefined) taskset('-cp', core, String(pid));
}

function lastCore(): string | undefined {
  try {
    const core = taskset('-cp', String(process.pid)).match(/\d+/g)?.at(-1) ?? '';
    taskset('-c', core, 'true');
    return core;
  } catch {
    return undefined;
  }
}
