import { Random } from '../harness/random.js';
import { range, sum } from '../harness/statistics.js';
import { History, type Rows } from './history.js';
import { PAGE_SIZE, type ReadName, type Request, requestOf, type WriteName } from './operations.js';

export interface Sizes {
  readonly teams: number;
  readonly users: number;
  readonly posts: number;
  readonly tags: number;
}

export const PER_POST = { comments: 3, likes: 5, tags: 2 };
export const WRITE_SHARE = 0.05;
export const SIGNED_IN_SHARE = 0.5;

/** In percent of the reads. */
export const READ_MIX: Record<ReadName, number> = {
  front: 30,
  post: 35,
  node: 5,
  author: 15,
  tag: 10,
  team: 5,
};

/** In percent of the writes. */
export const WRITE_MIX: Record<WriteName, number> = {
  likePost: 30,
  addComment: 20,
  createPost: 10,
  tagPost: 5,
  editPost: 10,
  renameUser: 3,
  unlikePost: 5,
  deleteComment: 5,
  deletePost: 3,
  untagPost: 2,
  moveUser: 7,
};

/** Makes requests, and keeps the history of a database that takes their writes in order. */
export class Workload {
  readonly history = new History();
  readonly #random = new Random(1);
  readonly #draw: Record<keyof Sizes | 'frontPage', () => number>;
  readonly #sizes: Sizes;
  readonly #writeShare: number;
  /** The ids of the posts that exist, newest first. A new post is the most read. */
  readonly #postIds: number[] = [];
  readonly #lastIds = { post: 0, comment: 0 };

  constructor(sizes: Sizes, writeShare = WRITE_SHARE) {
    const zipf = (count: number, exponent = 1) => this.#random.zipf(count, exponent);
    this.#sizes = sizes;
    this.#writeShare = writeShare;
    this.#draw = {
      teams: zipf(sizes.teams),
      users: zipf(sizes.users),
      posts: zipf(sizes.posts),
      tags: zipf(sizes.tags),
      frontPage: zipf(5, 2),
    };
    this.#seed();
  }

  /** One anonymous visit to the page of each post, author, tag and team. */
  crawl(): Request[] {
    const { history } = this;
    return [
      ...history.all('posts').map(({ id }) => requestOf('post', { id })),
      ...history.all('users').map(({ login }) => requestOf('author', { login })),
      ...history.all('tags').map(({ name }) => requestOf('tag', { name })),
      ...history.all('teams').map(({ id }) => requestOf('team', { id })),
    ];
  }

  mixed(count: number): Request[] {
    return range(count).map(() =>
      this.#random.fraction() < this.#writeShare ? this.write() : this.#read(this.#pick(READ_MIX)),
    );
  }

  write(name = this.#pick(WRITE_MIX)): Request {
    this.history.version++;
    let request: Request | undefined;
    while (request === undefined) request = this.#tryWrite(name);
    return request;
  }

  #read(name: ReadName): Request {
    const viewerId = this.#random.fraction() < SIGNED_IN_SHARE ? this.#draw.users() : undefined;
    switch (name) {
      case 'front': {
        const after = this.#postIds[(this.#draw.frontPage() - 1) * PAGE_SIZE - 1];
        return requestOf(name, { after: after?.toString() }, viewerId);
      }
      case 'post':
        return requestOf(name, { id: this.#post().id }, viewerId);
      case 'node':
        return requestOf(name, { id: `Post:${this.#post().id}` }, viewerId);
      case 'author':
        return requestOf(name, { login: this.#user().login }, viewerId);
      case 'tag':
        return requestOf(name, { name: `tag-${this.#draw.tags()}` }, viewerId);
      case 'team':
        // It shows no flag, so a response cache may share it among all viewers.
        return requestOf(name, { id: this.#draw.teams() });
    }
  }

  /** Gives nothing if the rows that it drew leave the write nothing to change. */
  #tryWrite(name: WriteName): Request | undefined {
    const { history } = this;
    const [post, user, text] = [this.#post(), this.#user(), `v${history.version}`];
    const postId = post.id;
    const deleteOne = <Table extends 'comments' | 'taggings' | 'likes'>(table: Table) => {
      const rows = history.where(table, 'post_id', postId);
      const row = rows[this.#random.below(rows.length)];
      if (row !== undefined) history.delete(row);
      return row;
    };
    switch (name) {
      case 'likePost':
        return this.#like(postId, user.id) ? requestOf(name, { postId }, user.id) : undefined;
      case 'addComment':
        this.#comment(postId, user.id, text);
        return requestOf(name, { postId, text }, user.id);
      case 'createPost':
        this.#createPost(user.id, text);
        return requestOf(name, { authorId: user.id, title: text });
      case 'tagPost': {
        const tagId = this.#draw.tags();
        return this.#tag(postId, tagId) ? requestOf(name, { postId, tagId }) : undefined;
      }
      case 'editPost':
        history.update('posts', post, { title: text });
        return requestOf(name, { id: postId, title: text });
      case 'renameUser':
        history.update('users', user, { login: text });
        return requestOf(name, { id: user.id, login: text });
      case 'unlikePost': {
        const like = deleteOne('likes');
        return like && requestOf(name, { postId }, like.user_id);
      }
      case 'deleteComment': {
        const comment = deleteOne('comments');
        return comment && requestOf(name, { id: comment.id });
      }
      case 'untagPost': {
        const tagging = deleteOne('taggings');
        return tagging && requestOf(name, { postId, tagId: tagging.tag_id });
      }
      case 'deletePost':
        for (const table of ['comments', 'taggings', 'likes'] as const) while (deleteOne(table));
        history.delete(post);
        this.#postIds.splice(this.#postIds.indexOf(postId), 1);
        return requestOf(name, { id: postId });
      case 'moveUser': {
        const teamId = this.#draw.teams();
        if (teamId === user.team_id) return undefined;
        history.update('users', user, { team_id: teamId });
        return requestOf(name, { id: user.id, teamId });
      }
    }
  }

  #seed(): void {
    const { teams, users, posts, tags } = this.#sizes;
    const anyUser = () => this.#random.below(users) + 1;
    for (const id of range(teams, 1)) this.history.insert('teams', { id, name: `Team ${id}` });
    for (const id of range(tags, 1)) this.history.insert('tags', { id, name: `tag-${id}` });
    for (const id of range(users, 1)) {
      const names = { login: `user-${id}`, email: `user-${id}@example.com`, name: `User ${id}` };
      this.history.insert('users', { id, ...names, team_id: (id % teams) + 1 });
    }
    for (const id of range(posts, 1)) {
      this.#createPost(this.#draw.users(), `Post ${id}`);
      for (const n of range(PER_POST.comments, 1)) this.#comment(id, anyUser(), `Comment ${n}`);
      for (const _ of range(PER_POST.likes)) while (!this.#like(id, anyUser()));
      for (const _ of range(PER_POST.tags)) while (!this.#tag(id, this.#draw.tags()));
    }
  }

  #createPost(author_id: number, title: string): void {
    const id = ++this.#lastIds.post;
    this.history.insert('posts', { id, author_id, title });
    this.#postIds.unshift(id);
  }

  #comment(post_id: number, author_id: number, text: string): void {
    this.history.insert('comments', { id: ++this.#lastIds.comment, post_id, author_id, text });
  }

  #like(post_id: number, user_id: number): boolean {
    const isNew = this.history
      .where('likes', 'post_id', post_id)
      .every((l) => l.user_id !== user_id);
    if (isNew) this.history.insert('likes', { post_id, user_id });
    return isNew;
  }

  #tag(post_id: number, tag_id: number): boolean {
    const isNew = this.history
      .where('taggings', 'post_id', post_id)
      .every((t) => t.tag_id !== tag_id);
    if (isNew) this.history.insert('taggings', { post_id, tag_id });
    return isNew;
  }

  #post(): Rows['posts'] {
    const id = this.#postIds[(this.#draw.posts() - 1) % this.#postIds.length];
    return this.history.where('posts', 'id', id)[0] as Rows['posts'];
  }

  #user(): Rows['users'] {
    return this.history.where('users', 'id', this.#draw.users())[0] as Rows['users'];
  }

  #pick<Name extends string>(weights: Record<Name, number>): Name {
    let left = this.#random.fraction() * sum(Object.values(weights));
    return (Object.keys(weights) as Name[]).find((name) => {
      left -= weights[name];
      return left < 0;
    }) as Name;
  }
}
