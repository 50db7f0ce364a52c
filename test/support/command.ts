import { spawn } from 'node:child_process';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';

export const ROOT = fileURLToPath(new URL('../..', import.meta.url));

/**
 * Runs a command to its end, with no input. One that outlasts `timeout` is killed together with
 * its children, which would otherwise hold its output open.
 */
export function run(command, args, { cwd = ROOT, env = {}, timeout = 120_000 } = {}) {
  return new Promise((resolve, reject) => {
    const child = spawn(command, args, {
      cwd,
      env: { ...process.env, ...env },
      stdio: ['ignore', 'pipe', 'pipe'],
      detached: true,
    });
    const printed = { stdout: '', stderr: '' };
    for (const stream of ['stdout', 'stderr']) {
      child[stream].setEncoding('utf8').on('data', (text) => {
        printed[stream] += text;
      });
    }
    const timer = setTimeout(() => {
      printed.stderr += `\nKilled after ${timeout} ms.`;
      process.kill(-child.pid, 'SIGKILL');
    }, timeout);
    child.on('error', reject);
    child.on('close', (code) => {
      clearTimeout(timer);
      resolve({ ok: code === 0, ...printed });
    });
  });
}

/** What a command prints. If it fails, so does this, with all of its output. */
export async function output(command, args, options) {
  const { ok, stdout, stderr } = await run(command, args, options);
  if (ok) return stdout;
  throw new Error(`${[command, ...args].join(' ')} failed:\n${stdout}${stderr}`);
}

/** The program of one of the project's development dependencies. */
export const tool = (name) => join(ROOT, 'node_modules/.bin', name);
