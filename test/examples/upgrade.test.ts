/** @module-tag slow */
import { mkdirSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { afterAll, afterEach, beforeAll, describe, expect, it } from 'vitest';
import { parsePage, readPage } from '../docs/page.js';
import { projectWithBuild } from '../support/built-package.js';
import { output, run, tool } from '../support/command.js';
import { startRedis } from '../support/redis.js';
import { hasRelease, RELEASE } from '../support/released.js';
import { ask, Blog, withRedis } from './blog-support.js';

const STEPS = readPage('CHANGELOG.md')
  .blocks.filter(({ language }) => language === 'diff')
  .flatMap(({ code }) => [...code.matchAll(/^- (.*)\n\+ (.*)$/gm)]);

const upgraded = (code) => STEPS.reduce((text, [, from, to]) => text.replaceAll(from, to), code);
const released = (path) => output('git', ['show', `${RELEASE}:${path}`]);

describe.skipIf(!hasRelease)("with only the changelog's steps, today's build runs", () => {
  let project;
  beforeAll(async () => {
    project = await projectWithBuild(import.meta.dirname);
  });
  afterAll(() => project?.remove());
  afterEach(() => Blog.killAll());

  function save(path, text) {
    const file = join(project.folder, path);
    mkdirSync(dirname(file), { recursive: true });
    writeFileSync(file, text);
    return file;
  }

  it("the release's README example, whose refusal prints the step", async () => {
    const { blocks } = parsePage('README.md', await released('README.md'));
    const [program, printed] = ['js', 'text'].map(
      (wanted) => blocks.find(({ language }) => language === wanted).code,
    );
    const refused = await run(process.execPath, [save('before.mjs', program)]);
    const [[, , step]] = STEPS.filter(([, from]) => program.includes(from));
    expect(refused).toMatchObject({ ok: false, stderr: expect.stringContaining(step) });
    const after = await output(process.execPath, [save('after.mjs', upgraded(program))]);
    expect(after.trim()).toBe(printed.trim());
  });

  describe("the release's blog", () => {
    beforeAll(async () => {
      const paths = await output('git', ['ls-tree', '--name-only', RELEASE, 'examples/blog/']);
      for (const path of paths.trim().split('\n')) save(path, upgraded(await released(path)));
      save('examples/package.json', '{ "type": "commonjs" }');
      // Without its paths into the source, so that `keyloader` is the build.
      save(
        'tsconfig.json',
        (await released('tsconfig.json')).replace(/"paths": \{.*?\}/s, '"paths": {}'),
      );
    });

    it('through the type checker', async () => {
      expect(await output(tool('tsc'), ['-p', join(project.folder, 'examples/blog')])).toBe('');
    });

    it.for(['the feed', 'Redis'])('on %s', async (mode, { skip, onTestFinished }) => {
      skip(mode === 'Redis' && !withRedis);
      const redis = mode === 'Redis' ? await startRedis() : undefined;
      onTestFinished(() => redis?.stop());
      const blog = new Blog({ REDIS_URL: redis?.url ?? '' }, project.folder);
      const url = await blog.url();
      expect(blog.stdout).toContain('"commentCount":1');
      expect(await ask(url, '{ user(login: "fay") { name } }')).toEqual({ user: { name: 'Fay' } });
      expect(await blog.stop('SIGINT')).toBe(0);
      expect(blog.stderr).toBe('');
      const again = blog.stdout.split('\n\n').filter((step) => step.startsWith('The same again'));
      expect(new Set(again.map((step) => step.split('\n').at(-1).trim()))).toEqual(
        new Set(['SQL queries: 0']),
      );
    });
  });
});
