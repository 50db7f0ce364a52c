/** Sends the server a few requests, and leaves the data as it found it. */
export async function tour(url: string, queriesSoFar: () => number): Promise<void> {
  async function ask<Data>(title: string, query: string): Promise<Data | undefined> {
    console.log(`\n${title}\n  > ${query}`);
    const before = queriesSoFar();
    const response = await fetch(url, {
      method: 'POST',
      headers: { 'content-type': 'application/json' },
      body: JSON.stringify({ query }),
    });
    const { data, errors } = (await response.json()) as { data?: Data; errors?: unknown };
    console.log(`  < ${JSON.stringify(errors ?? data)}`);
    console.log(`  SQL queries: ${queriesSoFar() - before}`);
    return data;
  }

  const found = await ask<{ user: { id: string; login: string } | null }>(
    'A user by email, in any case',
    '{ user(email: "Ada@Example.com") { id login } }',
  );
  if (!found?.user) return;
  const { id, login } = found.user;
  await ask('The same user by login', `{ user(login: ${JSON.stringify(login)}) { name } }`);
  await ask('And by id', `{ user(id: ${id}) { name } }`);

  const team = '{ team(id: 1) { members { name posts(first: 1) { title } } } }';
  await ask('Lists: one query for each level', team);
  await ask('The same again', team);

  const created = await ask<{ createPost: { id: string } | null }>(
    'A mutation',
    `mutation { createPost(authorId: ${id}, title: "Fresh") { id } }`,
  );
  if (!created?.createPost) return;
  await ask('Only the list that it changed is loaded again', team);
  await ask('Tidying up', `mutation { deletePost(id: ${created.createPost.id}) }`);
}
