import { execFile, spawnSync } from 'node:child_process';
import { mkdtempSync, rmSync } from 'node:fs';
import { createRequire } from 'node:module';
import { join } from 'node:path';
import { promisify } from 'node:util';

/** The commit of the release beside which this code must run in a rolling deploy. */
export const RELEASE = '5b0ab01';
const ROOT = join(__dirname, '..', '..');
const run = promisify(execFile);

/** False in a copy without git's history, except in CI, where that is to fail. */
export const hasRelease =
  Boolean(process.env.CI) ||
  spawnSync('git', ['cat-file', '-e', `${RELEASE}^{commit}`], { cwd: ROOT }).status === 0;

/** Builds the release in a new folder under `parent`, inside the repository. */
export async function buildRelease(parent: string) {
  const folder = mkdtempSync(join(parent, '.scratch-'));
  const remove = () => rmSync(folder, { recursive: true, force: true });
  try {
    const archive = join(folder, 'release.tar');
    const files = ['src', 'package.json', 'tsconfig.json'];
    await run('git', ['archive', '-o', archive, RELEASE, ...files], { cwd: ROOT });
    await run('tar', ['-xf', archive], { cwd: folder });
    const tsc = join(ROOT, 'node_modules/.bin/tsc');
    await run(tsc, ['-p', 'tsconfig.json', '--noCheck'], { cwd: folder });
    return { folder, remove };
  } catch (error) {
    remove();
    throw error;
  }
}

/** Builds it, and loads it. */
export async function loadRelease(parent: string) {
  const { folder, remove } = await buildRelease(parent);
  const load = createRequire(join(folder, 'package.json'));
  return {
    ...load('keyloader'),
    ...load('keyloader/redis'),
    ...load('keyloader/postgres'),
    remove,
  };
}
