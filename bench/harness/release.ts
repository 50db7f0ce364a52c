import { buildRelease, hasRelease } from '../../test/support/released.js';
import { ROOT } from './bundle.js';
import type { Run } from './suite.js';

/** Runs `task` with the folder of the first release, or undefined where the git history lacks it. */
export async function withFirstRelease<T>(
  run: Run,
  task: (folder: string | undefined) => Promise<T>,
): Promise<T> {
  const release = hasRelease ? await buildRelease(ROOT) : undefined;
  try {
    return await task(release?.folder);
  } finally {
    await run.children.close();
    release?.remove();
  }
}
