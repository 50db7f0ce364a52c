import { graphql } from 'graphql';
import { describe, expect, it } from 'vitest';
import { EXECUTORS } from '../../bench/blog/executors.js';
import { expectedPost, expectedUser } from '../../bench/blog/operations.js';
import { QueryTimer } from '../../bench/blog/query-timer.js';
import { postOf, teamOf, userOf } from '../../bench/blog/rows.js';
import { instantSource } from '../../bench/blog/source.js';
import { makeContender, PEERS } from '../../bench/contenders/index.js';
import { count, verdict } from '../../bench/harness/report.js';
import { takeTurns } from '../../bench/harness/rounds.js';
import { Truth } from '../../bench/postgres/truth.js';

const SIZES = { posts: 10, users: 5, teams: 2 };
const ROWS = { post: (id) => postOf(id, SIZES), user: (id) => userOf(id, SIZES), team: teamOf };

describe('the check of a timed query', () => {
  async function timerOn(rows) {
    const contender = await makeContender('map', instantSource(rows));
    const run = await EXECUTORS['graphql-js'](contender.schema);
    return new QueryTimer(run, () => ({
      context: contender.context(),
      ids: ['1', '2'],
      sizes: SIZES,
    }));
  }

  it('passes the right answer', async () => {
    await expect((await timerOn(ROWS)).check()).resolves.toBeUndefined();
  });

  it('fails a turn in which one nested row is wrong', async () => {
    const timer = await timerOn({ ...ROWS, team: () => teamOf(1) });
    await expect(timer.turn(0)).rejects.toThrow('Wrong result for the posts query');
  });
});

describe('the judge of answers under mutations', () => {
  const rename = {
    request: { kind: 'rename', userId: 2, postIds: [] },
    sentAt: 10,
    answeredAt: 20,
    response: JSON.stringify({ data: { renameUser: { id: '2', name: 'User 2 v1' } } }),
  };
  const page = (sentAt, authorRevision, postId = 2) => ({
    request: { kind: 'page', userId: 1, postIds: [2] },
    sentAt,
    answeredAt: 30,
    response: JSON.stringify({
      data: { user: expectedUser(1, SIZES), posts: [expectedPost(postId, SIZES, authorRevision)] },
    }),
  });
  const staleIn = (exchange) => {
    const truth = new Truth(SIZES);
    truth.judge([exchange, rename]);
    return truth.stale;
  };

  it('counts an old row that was asked for after the mutation was acknowledged', () => {
    expect(staleIn(page(21, 0))).toBe(1);
    expect(staleIn(page(21, 1))).toBe(0);
  });

  it('allows either row while the mutation is under way', () => {
    expect([staleIn(page(19, 0)), staleIn(page(19, 1))]).toEqual([0, 0]);
  });

  it('fails on another row, a revision that never existed, or an error', () => {
    const failed = { ...page(21, 1), response: '{"errors":[{"message":"down"}]}' };
    for (const exchange of [page(21, 1, 3), page(21, 2), failed]) {
      expect(() => staleIn(exchange)).toThrow('Wrong result for a page');
    }
  });
});

describe.each(PEERS.filter((name) => name !== 'dataloader'))('the set-up of %s', (name) => {
  it('batches misses, primes the other keys, and forgets all keys at a mutation', async () => {
    const calls = [];
    let revision = 0;
    const usersBy = (key) => async (values) => {
      calls.push([key, ...values]);
      return values.map((value) => userOf(Number(/\d+/.exec(value)), SIZES, revision));
    };
    const { schema, context } = await makeContender(name, {
      ...instantSource(ROWS),
      usersById: usersBy('id'),
      usersByLogin: usersBy('login'),
      usersByEmail: usersBy('email'),
      renameUser: async (id) => userOf(id, SIZES, ++revision),
    });
    const run = async (source) => (await graphql({ schema, source, contextValue: context() })).data;
    const byId = '{ posts(ids: [1, 2]) { author { name } } }';
    const byEmail = '{ user(email: "user1@example.com") { name } }';

    await run(byId);
    expect((await run(byEmail)).user.name).toBe('User 1 v0');
    expect(calls).toEqual([['id', 1, 2]]);

    await run('mutation { renameUser(id: 1) { id } }');
    expect((await run(byEmail)).user.name).toBe('User 1 v1');
    expect((await run(byId)).posts[0].author.name).toBe('User 1 v1');
    expect(calls).toHaveLength(2);
  });
});

describe('figures', () => {
  it('takes ratios within a round, so that a slow spell cancels out', async () => {
    const plan = { heats: 3, rounds: 3, turnMs: 1, warmUpMs: 0 };
    const costs = { a: [2, 3, 7], b: [1, 1, 1] };
    const estimate = await takeTurns({ progress() {} }, plan, ['a', 'b'], async (name) => {
      const cost = costs[name].shift();
      let slowdown = 1;
      return { call: async () => cost * slowdown++, pin() {}, stop: async () => {} };
    });
    expect(estimate((round) => round('a') / round('b'))).toEqual({ value: 3, low: 2, high: 7 });
  });

  it('decides a verdict from the figure', () => {
    const target = { claim: 'under 5', format: count, holds: (figure) => figure < 5 };
    expect([4, 5, Number.NaN].map((figure) => verdict({ ...target, figure }))).toEqual([
      'Met: under 5 (4).',
      '**Missed**: under 5 (5).',
      'Not measured: under 5.',
    ]);
  });
});
