import { cpSync, existsSync, mkdirSync, symlinkSync, writeFileSync } from 'node:fs';
import { delimiter, join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { output, ROOT } from '../support/command.js';

/** A user has neither this repository's tools on the path nor its packages within reach. */
const env = {
  PATH: process.env.PATH.split(delimiter)
    .filter((folder) => !folder.startsWith(join(ROOT, 'node_modules')))
    .join(delimiter),
  NODE_PATH: '',
  npm_config_audit: 'false',
  npm_config_fund: 'false',
  npm_config_update_notifier: 'false',
  npm_config_prefer_offline: 'true',
  npm_config_fetch_timeout: '60000',
};

const npm = (args, cwd) => output('npm', args, { cwd, env, timeout: 420_000 });

/** Commits the working tree to a new repository and packs that, so that no old build gets in. */
export async function release(scratch) {
  const repository = join(scratch, 'repository');
  const listed = await output('git', [
    'ls-files',
    '-z',
    '--cached',
    '--others',
    '--exclude-standard',
  ]);
  for (const path of listed.split('\0').filter((path) => path && existsSync(join(ROOT, path)))) {
    cpSync(join(ROOT, path), join(repository, path));
  }
  const settings = ['user.name=test', 'user.email=test@example.com', 'commit.gpgsign=false'];
  const git = (...args) =>
    output('git', [...settings.flatMap((each) => ['-c', each]), ...args], { cwd: repository });
  await git('init');
  await git('add', '.');
  await git('commit', '-m', 'Release');

  symlinkSync(join(ROOT, 'node_modules'), join(repository, 'node_modules'));
  const packed = await npm(['pack', '--silent', '--pack-destination', scratch], repository);
  return {
    tarball: join(scratch, packed.trim().split('\n').at(-1)),
    gitUrl: `git+${pathToFileURL(repository)}`,
  };
}

/** A project that began as an empty folder, in which `npm install` has been run. */
export async function install(folder, packages) {
  mkdirSync(folder);
  // Without the prefix, npm would install into any project that it found above the folder.
  await npm(['install', '--prefix', folder, ...packages], folder);
  const node = (...args) => output(process.execPath, args, { cwd: folder, env });
  const write = (name, text) => writeFileSync(join(folder, name), text);
  return {
    folder,
    node,
    write,
    run(name, code) {
      write(name, code);
      return node(name);
    },
  };
}

/** An ES module with static named imports, as CommonJS. */
export function withRequire(code) {
  const body = code.replace(
    /^import (\{[^}]*\}|\w+) from ('[^']+');/gm,
    (_, names, from) => `const ${names.replaceAll(' as ', ': ')} = require(${from});`,
  );
  return `'use strict';\n(async () => {\n${body}\n})();\n`;
}
