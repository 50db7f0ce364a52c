import fc from 'fast-check';
import { execute, parse } from 'graphql';
import { describe, expect, it } from 'vitest';
import { collectGarbage, failure, settle, track } from '../support/async.js';
import { blog, errorsOf } from '../support/graphql.js';

const SDL = `
  type Note {
    author: User @cacheLoad(from: "authorId")
    editor: User @cacheLoad(from: "editorId")
  }
  extend type Query { notes: [Note!]!, team(id: ID!): Team @cacheLoad }`;

/** Its first field misses, so that every author is read after a miss. */
const afterMiss = (selection) => `{ team(id: 99) { id } ${selection} }`;
const AUTHORS = afterMiss('notes { author { id } }');

/** A request's notes are by the `authors` of its context. Users 1 to 3 are cached. */
async function warmed(options) {
  const notes = (_root, _args, { authors }) =>
    authors.map((authorId) => ({ authorId, editorId: authorId + 10 }));
  const parts = blog({ sdl: SDL, resolvers: { Query: { notes } }, ...options });
  await parts.cache.type('User').getMany('id', [1, 2, 3]);
  parts.users.calls.length = 0;
  const { author } = parts.schema.getType('Note').getFields();
  const { team } = parts.schema.getQueryType().getFields();
  /** Resolves authors by hand, in a request that has missed. */
  const missedRequest = () => {
    const info = { variableValues: {} };
    team.resolve(null, { id: 99 }, {}, info).catch(() => {});
    return (authorId, context) => author.resolve({ authorId }, {}, context, info);
  };
  return { ...parts, missedRequest };
}

const authorsIn = ({ data }) => data.notes.map(({ author }) => author && Number(author.id));

describe("the reads by parents' values after a miss", () => {
  it('each get their own row or error, and count once, beside another request', async () => {
    const [BAD, UNKNOWN] = [Number.NaN, 99];
    const someAuthors = fc.array(fc.constantFrom(1, 2, '3', 4, 5, '5', 6, UNKNOWN, null, BAD));
    const isRead = (id) => id !== null && !Number.isNaN(id);
    const answersRightly = async (...requests) => {
      const { query, cache, users } = await warmed();
      const before = cache.type('User').stats();
      const responses = await Promise.all(
        requests.map((authors) => query(AUTHORS, {}, { authors })),
      );
      for (const [at, authors] of requests.entries()) {
        expect(authorsIn(responses[at])).toEqual(
          authors.map((id) => (isRead(id) && id !== UNKNOWN ? Number(id) : null)),
        );
        expect((responses[at].errors ?? []).map(({ path }) => path[1])).toEqual(
          [...authors.keys()].filter((position) => Number.isNaN(authors[position])),
        );
      }
      const read = requests.flat().filter(isRead).map(Number);
      const missed = read.filter((id) => id > 3);
      expect(users.asked.flat().map(Number).sort()).toEqual([...new Set(missed)].sort());
      expect(cache.type('User').stats()).toMatchObject({
        hits: before.hits + read.length - missed.length,
        misses: before.misses + missed.length,
      });
    };
    await fc.assert(fc.asyncProperty(someAuthors, someAuthors, answersRightly), {
      seed: 1,
      numRuns: 50,
    });
  });

  it('fail for a source that is down, and leave the hits among them whole', async () => {
    const { query, users } = await warmed();
    users.down = new Error('down');
    const response = await query(AUTHORS, {}, { authors: [1, 4, 2, 5] });
    expect(authorsIn(response)).toEqual([1, null, 2, null]);
    expect(errorsOf(response)).toEqual(['notes.1.author: down', 'notes.3.author: down']);
  });

  it("keep the next level in one batch, though one waits for another request's load", async () => {
    const { query, cache, users, teams } = await warmed();
    users.hold();
    const elsewhere = cache.type('User').get('id', 4);
    await settle();
    users.stopHolding();
    const source = afterMiss('notes { author { team { id } } }');
    const response = query(source, {}, { authors: [1, 4, 5] });
    await settle();
    users.releaseAll();
    await Promise.all([response, elsewhere]);
    expect(teams.asked).toEqual([['99'], [1, 4, 5]]);
  });

  it.each([
    ['single reads', 'notes { author { team { id } } }'],
    ['a list', 'users(ids: [1, 5]) { team { id } }'],
  ])('hold a hit among %s for an earlier miss that is slower than theirs', async (_, later) => {
    const { query, cache, users, teams } = await warmed();
    users.hold();
    const elsewhere = cache.type('User').get('id', 4);
    await settle();
    users.stopHolding();
    const response = query(`{ user(id: 4) { team { id } } ${later} }`, {}, { authors: [1, 5] });
    await settle();
    users.releaseAll();
    await Promise.all([response, elsewhere]);
    expect(teams.asked).toEqual([[4, 1, 5]]);
  });

  it('reach the source in the order of the query, whichever field made them', async () => {
    const { query, users } = await warmed();
    await query(afterMiss('notes { author { id } editor { id } }'), {}, { authors: [4, 5, 6] });
    expect(users.asked).toEqual([[4, 14, 5, 15, 6, 16]]);
  });

  it.each([[[1, 4]], [[4, 5]]])('of %j are rejected at once by an abort', async (authors) => {
    const { query, users } = await warmed({ signal: (context) => context.signal });
    users.hold();
    const client = new AbortController();
    const response = track(query(AUTHORS, {}, { authors, signal: client.signal }));
    await settle();
    client.abort(new Error('gone'));
    await settle();
    expect(errorsOf(response.value)).toEqual(['notes.0.author: gone', 'notes.1.author: gone']);
  });

  it('hold back an earlier list of hits by their key', async () => {
    const { query, users, teams } = await warmed();
    users.hold();
    const source = afterMiss('users(ids: [1]) { team { id } } notes { author { team { id } } }');
    const response = query(source, {}, { authors: [4] });
    await settle();
    users.releaseAll();
    await response;
    expect(teams.asked.map((ids) => ids.toSorted())).toEqual([['99'], [1, 4]]);
  });

  it('load in the context that each was given', async () => {
    const { missedRequest, users } = await warmed();
    const [read, a, b] = [missedRequest(), { name: 'a' }, { name: 'b' }];
    const rows = await Promise.all([read(4, a), read(5, b), read(6, a)]);
    expect(rows.map(({ id }) => id)).toEqual([4, 5, 6]);
    expect(users.calls.map(({ context, values }) => [context.name, values])).toEqual([
      ['a', [4, 6]],
      ['b', [5]],
    ]);
  });

  it('wait for no miss of another request that has the same context', async () => {
    const { missedRequest, users } = await warmed();
    const [readHere, readThere, context] = [missedRequest(), missedRequest(), {}];
    users.hold();
    const miss = readThere(4, context);
    expect(await readHere(1, context)).toMatchObject({ id: 1 });
    await settle();
    users.releaseAll();
    expect(await miss).toMatchObject({ id: 4 });
  });

  it('take a value that is an object as it was', async () => {
    const { missedRequest, users } = await warmed();
    const day = new Date(0);
    const row = missedRequest()(day, {});
    day.setTime(1000);
    await row;
    expect(users.asked).toEqual([[new Date(0)]]);
  });

  it('are made at once for a caller with no request, which may be a batch function', async () => {
    const { schema, cache } = await warmed();
    const { author } = schema.getType('Note').getFields();
    const context = {};
    const rows = [4, 1].map((authorId) => author.resolve({ authorId }, {}, context));
    expect(cache.type('User').stats().hits).toBe(1);
    await Promise.all(rows);
  });

  it('all fail once the cache is closed', async () => {
    const { missedRequest, cache } = await warmed();
    await cache.close();
    const [read, context] = [missedRequest(), {}];
    const errors = await Promise.all([1, 4].map((id) => failure(read(id, context))));
    expect(errors.map(({ code }) => code)).toEqual(['CLOSED', 'CLOSED']);
  });

  it('let their context go', async () => {
    const { schema } = await warmed({ types: { Team: { load: () => [] } } });
    const run = async (contextValue) => {
      await execute({ schema, document: parse(AUTHORS), contextValue });
      return new WeakRef(contextValue);
    };
    const context = await run({ authors: [1, 2] });
    await collectGarbage();
    expect(context.deref()).toBeUndefined();
  });
});
