import { cpSync, existsSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { output, ROOT, tool } from './command.js';

/**
 * A scratch ES module project in which `keyloader` is the source as built now, whatever is in
 * dist/. It lies under `parent`, inside the repository, so every other package resolves too.
 */
export async function projectWithBuild(parent) {
  const folder = mkdtempSync(join(parent, '.scratch-'));
  const installed = join(folder, 'node_modules/keyloader');
  writeFileSync(join(folder, 'package.json'), '{ "type": "module" }');
  for (const name of ['package.json', 'schema'].filter((name) => existsSync(join(ROOT, name)))) {
    cpSync(join(ROOT, name), join(installed, name), { recursive: true });
  }
  const remove = () => rmSync(folder, { recursive: true, force: true });
  try {
    const outDir = join(installed, 'dist');
    await output(tool('tsc'), ['-p', 'tsconfig.json', '--noCheck', '--outDir', outDir]);
  } catch (error) {
    remove();
    throw error;
  }
  return { folder, installed, remove };
}
