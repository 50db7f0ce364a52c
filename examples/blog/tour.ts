import type { Database } from './database.js';

type Ask = <Data>(title: string, query: string, viewerId?: string) => Promise<Data | undefined>;

/**
 * Sends the server some requests, and leaves the data as it found it. Given the database that the
 * server's feed follows, it writes to that directly too.
 */
export async function tour(url: string, queriesSoFar: () => number, db?: Database): Promise<void> {
  async function ask<Data>(title: string, query: string, viewerId = '') {
    console.log(`\n${title}\n  > ${query}`);
    const before = queriesSoFar();
    const response = await fetch(url, {
      method: 'POST',
      headers: { 'content-type': 'application/json', 'x-viewer-id': viewerId },
      body: JSON.stringify({ query }),
    });
    const { data, errors } = (await response.json()) as { data?: Data; errors?: unknown };
    console.log(`  < ${JSON.stringify(errors ?? data)}`);
    console.log(`  SQL queries: ${queriesSoFar() - before}`);
    return data;
  }

  const userId = await showKeys(ask);
  if (userId === undefined) return;
  await showLists(ask, userId);
  await showPages(ask, userId);
  if (db) await showFeed(ask, userId, db);
}

async function showKeys(ask: Ask): Promise<string | undefined> {
  const found = await ask<{ user: { id: string; login: string } | null }>(
    'A user by email, in any case',
    '{ user(email: "Ada@Example.com") { id login } }',
  );
  if (!found?.user) return undefined;
  const { id, login } = found.user;
  await ask('The same user by login', `{ user(login: ${JSON.stringify(login)}) { name } }`);
  await ask('And by id', `{ user(id: ${id}) { name } }`);
  return id;
}

async function showLists(ask: Ask, userId: string): Promise<void> {
  const team = '{ team(id: 1) { members { name posts(first: 1) { title } } } }';
  await ask('Lists: one query for each level', team);
  await ask('The same again', team);

  const postId = await createPost(ask, 'A mutation', userId);
  if (postId === undefined) return;
  await ask('Only the list that it changed is loaded again', team);
  await ask('Tidying up', `mutation { deletePost(id: ${postId}) }`);
}

async function showPages(ask: Ask, userId: string): Promise<void> {
  const postId = await createPost(ask, 'A post to comment on and to like', userId);
  if (postId === undefined) return;

  const front =
    '{ postCount posts(first: 2) { pageInfo { endCursor } edges { node { title commentCount ' +
    'comments(first: 1) { edges { node { text } } } taggings { tag { name } } } } } }';
  await ask('A root connection, with counts, nested connections and tags', front);
  await ask('The same again', front);
  const comment = `mutation { addComment(postId: ${postId}, text: "First!") { id } }`;
  await ask('A comment', comment, userId);
  await ask("Only that post's comments and their count are loaded again", front);

  const liked = `{ node(id: "Post:${postId}") { ... on Post { likeCount viewerHasLiked } } }`;
  await ask('A like', `mutation { likePost(postId: ${postId}) { user { name } } }`, userId);
  await ask('The post by its global id, for the viewer who liked it', liked, userId);
  await ask('Another viewer shares the post and its count, and not the flag', liked, '2');
  await ask('Tidying up', `mutation { deletePost(id: ${postId}) }`);
}

async function showFeed(ask: Ask, userId: string, db: Database): Promise<void> {
  const postId = await createPost(ask, 'A post to change by plain SQL', userId);
  const newerId = await createPost(ask, 'And a newer one', userId);
  if (postId === undefined || newerId === undefined) return;

  async function write(title: string, sql: string) {
    console.log(`\n${title}\n  $ ${sql} -- ${JSON.stringify([postId])}`);
    await db.query(sql, [postId]);
  }

  const post = `{ post(id: ${postId}) { title author { name } } }`;
  await ask('The post', post);
  await ask('The same again', post);
  await write(
    'Plain SQL, of which nobody tells the server',
    "UPDATE keyloader_blog.posts SET title = 'Edited in SQL' WHERE id = $1",
  );
  await ask('The next query shows it, and loads only that row', post);

  const front = '{ frontPage(first: 2) { title } }';
  await ask('A list that is ordered by the table of pins, which is only watched', front);
  await ask('The same again', front);
  await write('A pin, in plain SQL', 'INSERT INTO keyloader_blog.pins VALUES ($1)');
  await ask('The list is loaded again, though nobody declared its join', front);
  await write('Tidying up, in SQL too', 'DELETE FROM keyloader_blog.posts WHERE id = $1');
  await ask('The post is gone', post);
  await ask('Tidying up', `mutation { deletePost(id: ${newerId}) }`);
}

async function createPost(ask: Ask, title: string, authorId: string): Promise<string | undefined> {
  const mutation = `mutation { createPost(authorId: ${authorId}, title: "Fresh") { id author { name } } }`;
  return (await ask<{ createPost: { id: string } | null }>(title, mutation))?.createPost?.id;
}
