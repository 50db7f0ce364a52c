import { randomInt, randomUUID } from 'node:crypto';
import { type Author, loginOf, type Profile } from './authors.js';
import type { Client } from './client.js';
import type { History, Ledger } from './ledger.js';
import type { Report } from './report.js';

interface Parts {
  readonly authors: readonly Author[];
  readonly teamIds: readonly string[];
  readonly client: Client;
  readonly ledger: Ledger;
  readonly report: Report;
}

interface Member {
  id: string;
  login: string;
}

interface User extends Member {
  team: { id: string };
  posts: { title: string }[];
}

const USER = `query ($id: ID, $login: String, $email: String, $first: Int) {
  user(id: $id, login: $login, email: $email) { id login team { id } posts(first: $first) { title } }
}`;
const TEAM = 'query ($id: ID!) { team(id: $id) { members { id login } } }';
const RENAME =
  'mutation ($id: ID!, $login: String!) { done: renameUser(id: $id, login: $login) { id } }';
const MOVE =
  'mutation ($id: ID!, $teamId: ID!) { done: moveUser(id: $id, teamId: $teamId) { id } }';
const CREATE =
  'mutation ($id: ID!, $title: String!) { done: createPost(authorId: $id, title: $title) { id } }';
const DELETE = 'mutation ($id: ID!) { done: deletePost(id: $id) }';

const pick = <T>(items: readonly T[]): T => items[randomInt(items.length)] as T;

/** Random reads and writes, with each answer held against the states that it may show. */
export class Traffic {
  readonly #parts: Parts;

  constructor(parts: Parts) {
    this.#parts = parts;
  }

  /** One request, or a write and a read of it, to either server. */
  async step(): Promise<void> {
    const { authors, teamIds, ledger } = this.#parts;
    const [server, author, roll] = [randomInt(2), pick(authors), Math.random()];
    const abortAfter = Math.random() < 0.05 ? randomInt(30) : undefined;
    ledger.advance(performance.now());
    if (roll < 0.08) return this.#write(server, author);
    if (roll < 0.18) return this.#readTeam(server, pick(teamIds), abortAfter);
    // A login that nobody has leaves a missing marker, which fills the cache and makes it evict.
    const key = roll < 0.3 ? { login: randomUUID() } : pick(keysOf(author));
    return this.#readUser(server, author, key, abortAfter);
  }

  /** Reads every user by every key, and every team, on both servers. */
  async readEverything(): Promise<void> {
    const { authors, teamIds, ledger } = this.#parts;
    ledger.advance(performance.now());
    for (const server of [0, 1]) {
      for (const id of teamIds) await this.#readTeam(server, id);
      for (const author of authors) {
        await Promise.all(keysOf(author).map((key) => this.#readUser(server, author, key)));
      }
    }
  }

  async #readUser(server: number, author: Author, key: object, abortAfter?: number) {
    const [profiles, lists] = [author.profile.beginRead(server), author.posts.beginRead(server)];
    const variables = { ...key, first: pick([1, undefined]) };
    const { client } = this.#parts;
    const data = await client.ask<{ user: User | null }>(server, USER, variables, abortAfter);
    if (data === undefined) return;

    const { user } = data;
    const what = `server ${server} gave ${JSON.stringify(user)} for ${JSON.stringify(variables)}`;
    const named = ({ login }: Profile): boolean => !('login' in key) || key.login === login;
    if (user === null) return this.#check(what, profiles(), (profile) => !named(profile));
    this.#check(
      what,
      profiles(),
      (profile) =>
        named(profile) &&
        user.id === author.id &&
        user.login === profile.login &&
        user.team.id === profile.teamId,
    );
    const titles = user.posts.map((post) => post.title).join();
    this.#check(what, lists(), (list) => list.slice(0, variables.first).join() === titles);
  }

  async #readTeam(server: number, id: string, abortAfter?: number) {
    const { authors, client } = this.#parts;
    const reads = authors.map((author) => [author, author.profile.beginRead(server)] as const);
    const data = await client.ask<{ team: { members: Member[] } }>(
      server,
      TEAM,
      { id },
      abortAfter,
    );
    if (data === undefined) return;

    const wrong = reads.filter(([author, profiles]) => {
      const member = data.team.members.find((each) => each.id === author.id);
      return !profiles().some(({ login, teamId }) =>
        member === undefined ? teamId !== id : teamId === id && login === member.login,
      );
    });
    this.#parts.report.count('answers checked');
    for (const [author, profiles] of wrong) {
      const what = `server ${server} gave ${JSON.stringify(data)} for team ${id}`;
      this.#stale(`${what}, which is wrong about user ${author.id}`, profiles());
    }
  }

  async #write(server: number, author: Author): Promise<void> {
    if (author.writing) return;
    author.writing = true;
    const { id, profile } = author;
    const roll = Math.random();
    if (roll < 0.35) {
      const login = loginOf(id, author.renames++);
      await this.#mutate(server, profile, { ...profile.latest, login }, RENAME, { id, login });
    } else if (roll < 0.6) {
      const teamId = pick(this.#parts.teamIds);
      await this.#mutate(server, profile, { ...profile.latest, teamId }, MOVE, { id, teamId });
    } else {
      await this.#replacePost(server, author);
    }
    author.writing = false;
    await this.#readUser(server, author, pick(keysOf(author)));
  }

  /** A deletion alone would drop only the lists that hold the post; the insert drops them all. */
  async #replacePost(server: number, { id, posts, postIds }: Author): Promise<void> {
    const title = randomUUID().slice(0, 8);
    const post = await this.#mutate(server, posts, [title, ...posts.latest], CREATE, { id, title });
    if (post === undefined) return;
    postIds.unshift(post.id);
    while (postIds.length > 2) {
      const oldest = { id: postIds.at(-1) };
      if (!(await this.#mutate(server, posts, posts.latest.slice(0, -1), DELETE, oldest))) return;
      postIds.pop();
    }
  }

  async #mutate<State>(
    server: number,
    history: History<State>,
    state: State,
    mutation: string,
    variables: object,
  ) {
    const { client, ledger, report } = this.#parts;
    const version = history.propose(state);
    const data = await client.ask<{ done: { id: string } }>(server, mutation, variables);
    if (data === undefined) {
      history.withdraw();
      return undefined;
    }
    ledger.acknowledge(history, version, server, performance.now());
    report.count('mutations');
    return data.done;
  }

  #check<State>(what: string, allowed: State[], shows: (state: State) => boolean): void {
    this.#parts.report.count('answers checked');
    if (!allowed.some(shows)) this.#stale(what, allowed);
  }

  #stale(what: string, allowed: unknown[]): void {
    this.#parts.report.fault('stale answers', `${what}; allowed: ${JSON.stringify(allowed)}`);
  }
}

/** With the user's previous login and next one, which must find nobody until it is taken. */
function keysOf({ id, email, profile, renames }: Author): object[] {
  const logins = [profile.latest.login, loginOf(id, renames - 2), loginOf(id, renames)];
  return [{ id }, { email: email.toUpperCase() }, ...logins.map((login) => ({ login }))];
}
