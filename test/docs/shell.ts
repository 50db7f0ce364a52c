import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { ROOT } from '../support/command.js';
import { manifest } from '../support/manifest.js';

const packages = { keyloader: true, ...manifest.dependencies, ...manifest.devDependencies };

/** The commands of a shell block, each as its words, without comments and variables. */
export function commandsIn(code) {
  return code
    .replaceAll('\\\n', ' ')
    .replace(/(^|\s)#.*/g, '')
    .split(/\n|&&|\|\|?|;/)
    .map((command) => command.trim().replace(/^(\w+=\S*\s+)+/, ''))
    .filter((command) => command !== '')
    .map((command) => command.split(/\s+/));
}

export function commandProblems(code) {
  return commandsIn(code)
    .filter((words) => !isKnown(words))
    .map((words) => `"${words.join(' ')}" is no script of package.json, and CI does not run it.`);
}

function isKnown([program, verb, ...rest]) {
  const operands = rest.filter((word) => !word.startsWith('-'));
  if (program === '.ci/run' || (program === 'bash' && verb === '.ci/run')) return true;
  // The package tests run the README's example so.
  if (program === 'node') return verb === 'example.mjs';
  if (program !== 'npm') return false;
  if (verb === 'install') return operands.every(isTestedPackage);
  if (verb === 'ci' || verb === 'pack') return true;
  const script = verb === 'run' ? operands[0] : ['test', 'start'].find((name) => name === verb);
  const paths = operands.filter((word) => word.startsWith('test/'));
  return (
    Object.hasOwn(manifest.scripts, script) && paths.every((path) => existsSync(join(ROOT, path)))
  );
}

function isTestedPackage(specifier) {
  return isKeyloader(specifier) || Object.hasOwn(packages, specifier.replace(/(?<=.)@.*/, ''));
}

/** By name, as a tarball or as a git URL. */
export function isKeyloader(specifier) {
  return /(^|\/)keyloader(-[\d.]+\.tgz|\.git)?$/.test(specifier);
}
