import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { ROOT } from './command.js';

export const manifest = JSON.parse(readFileSync(join(ROOT, 'package.json'), 'utf8'));

/** The package's modules: the name to import, and the paths of the `types` and `default` files. */
export const ENTRY_POINTS = Object.entries(manifest.exports)
  .filter(([, target]) => typeof target === 'object')
  .map(([path, target]) => ({ name: `keyloader${path.slice(1)}`, ...target }));
