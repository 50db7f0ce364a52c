import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { startStandaloneServer } from '@apollo/server/standalone';
import { describe, expect, it, onTestFinished, vi } from 'vitest';
import { TestSource } from '../support/source.js';
import { blocksIn, readPage } from './page.js';

const page = readPage('docs/migration.md');
const [plainSchema, cacheSchema] = blocksIn(page, 'graphql').map((block) => block.code);
const [plainContext, plainServer, newImport, sharedContext, bareContext, cacheServer] = blocksIn(
  page,
  'ts',
).map((block) => block.code);

const start = { typeDefs: plainSchema, context: plainContext, server: plainServer };
const STAGES = {
  'the starting point': start,
  'step 1': { ...start, context: plainContext.replace(/^import .*/m, newImport) },
  'step 2': { ...start, context: sharedContext },
  'step 3': { typeDefs: cacheSchema, context: bareContext, server: cacheServer },
};

/** Serves the page's own files over HTTP, with the names that they take for granted. */
async function serve(stage) {
  const source = new TestSource([
    { id: '1', email: 'ada@example.com', name: 'Ada', managerId: '2' },
    { id: '2', email: 'grace@example.com', name: 'Grace', managerId: null },
  ]);
  const batchBy = (by) => async (values) => {
    const rows = await source.load(values, { by, filter: {} });
    return values.map((value) => rows.find((row) => row[by] === value.toLowerCase()) ?? null);
  };
  vi.stubGlobal('usersById', batchBy('id'));
  vi.stubGlobal('usersByEmail', batchBy('email'));
  vi.stubGlobal('db', { renameUser: async (id, name) => source.put({ id, name }) });
  vi.stubGlobal('typeDefs', stage.typeDefs);

  const folder = mkdtempSync(join(import.meta.dirname, '.scratch-'));
  onTestFinished(() => rmSync(folder, { recursive: true }));
  const load = (name) => {
    writeFileSync(join(folder, `${name}.ts`), stage[name]);
    return import(join(folder, `${name}.ts`));
  };
  const [{ createContext }, { server }] = [await load('context'), await load('server')];
  const { url } = await startStandaloneServer(server, {
    listen: { host: '127.0.0.1', port: 0 },
    context: async ({ req }) => createContext(req.headers.tenant),
  });
  onTestFinished(() => server.stop());

  async function ask(query, tenant = 'a') {
    const headers = { 'content-type': 'application/json', tenant };
    const response = await fetch(url, { method: 'POST', headers, body: JSON.stringify({ query }) });
    const { data, errors } = await response.json();
    expect(errors).toBeUndefined();
    return Object.values(data)[0];
  }
  return { ask, source };
}

describe.each([
  ['the starting point', 6],
  ['step 1', 6],
  ['step 2', 2],
  ['step 3', 2],
])('the migration page at %s', (name, calls) => {
  const fields = '{ name manager { name manager { name } } }';
  const byId = `{ user(id: 1) ${fields} }`;
  const byEmail = `{ userByEmail(email: "Ada@example.com") ${fields} }`;
  const ada = { name: 'Ada', manager: { name: 'Grace', manager: null } };

  it(`answers three requests with ${calls} source calls, and another tenant with its own`, async () => {
    const { ask, source } = await serve(STAGES[name]);
    for (const query of [byId, byEmail, byId]) expect(await ask(query)).toEqual(ada);
    expect(source.calls).toHaveLength(calls);
    expect(await ask(byId, 'b')).toEqual(ada);
    expect(source.calls).toHaveLength(calls + 2);
  });

  it('shows a mutation in its payload and by every key', async () => {
    const { ask } = await serve(STAGES[name]);
    await ask(byEmail);
    const mutation = `mutation { renameUser(id: 1, name: "Augusta") ${fields} }`;
    for (const query of [mutation, byEmail, byId]) {
      expect(await ask(query)).toEqual({ ...ada, name: 'Augusta' });
    }
  });
});
