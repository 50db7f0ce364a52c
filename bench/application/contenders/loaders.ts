import DataLoader from 'dataloader';
import type { Connection, Filter } from '../../../examples/blog/paging.js';
import type { Reads } from '../../../examples/blog/reads.js';
import type { Id, Node } from '../../../examples/blog/rows.js';

type Batch<Result> = (ids: readonly Id[], call: { filter: Filter }) => Promise<Result[]>;

/** Makes one of the DataLoaders of a name: that for a filter. */
type Make = <Result>(
  batch: DataLoader.BatchLoadFn<Id, Result>,
  filter: Filter | undefined,
) => DataLoader<Id, Result>;

const plain: Make = (batch) => new DataLoader(batch);

/** The one group of a root field. */
export const ALL = 'all';

export type Loaders = ReturnType<typeof createLoaders>;

/** DataLoaders on the example's batch functions. Each keeps its results in an unbounded Map. */
export function createLoaders(reads: Reads, make: (name: string) => Make = () => plain) {
  const users = new Entities(make('users'), reads.usersById);
  const posts = new Entities(make('posts'), reads.postsById);
  const tags = new Entities(make('tags'), reads.tagsById);
  const nodesOf = <Row>(page: Connection<Row>) => page.edges.map((edge) => edge.node);
  const withNodes = <Row>(page: Connection<Row>, nodes: Row[]) => ({
    ...page,
    edges: page.edges.map((edge, at) => ({ ...edge, node: nodes[at] as Row })),
  });
  const whole = <Row>(rows: Row[]) => rows;
  const replaced = <Row>(_: Row[], rows: Row[]) => rows;

  return {
    users,
    usersByLogin: users.heldBy(
      make('usersByLogin'),
      grouped(reads.usersByLogin, 'login'),
      whole,
      replaced,
    ),
    usersByTeam: users.heldBy(
      make('usersByTeam'),
      grouped(reads.usersByTeam, 'teamId'),
      whole,
      replaced,
    ),
    userCounts: new Answers(make('userCounts'), reads.userCountsByTeam),
    teams: new Entities(make('teams'), reads.teamsById),
    posts,
    postPages: posts.heldBy(make('postPages'), reads.postPagesByAuthor, nodesOf, withNodes),
    postCounts: new Answers(make('postCounts'), reads.postCountsByAuthor),
    latestPosts: posts.heldBy(make('latestPosts'), reads.latestPosts, nodesOf, withNodes),
    postTotal: new Answers(make('postTotal'), reads.postTotal),
    commentPages: new Answers(make('commentPages'), reads.commentPagesByPost),
    commentCounts: new Answers(make('commentCounts'), reads.commentCountsByPost),
    tags,
    tagsByName: tags.heldBy(make('tagsByName'), grouped(reads.tagsByName, 'name'), whole, replaced),
    taggings: new Answers(make('taggings'), grouped(reads.taggingsByPost, 'postId')),
    taggingPages: new Answers(make('taggingPages'), reads.taggingPagesByTag),
    taggingCounts: new Answers(make('taggingCounts'), reads.taggingCountsByTag),
    likeCounts: new Answers(make('likeCounts'), reads.likeCountsByPost),
    /** By `postId,userId`. */
    liked: new Answers(make('liked'), async (pairs) => {
      const likes = await reads.likesByPostAndUser(pairs.map((pair) => pair.split(',')));
      return pairs.map((pair) => likes.some((like) => `${like.postId},${like.userId}` === pair));
    }),
  };
}

/** A DataLoader for each filter, made on first use. */
class Answers<Result> {
  readonly #make: Make;
  readonly #batch: Batch<Result>;
  readonly #loaders = new Map<string, DataLoader<Id, Result>>();

  constructor(make: Make, batch: Batch<Result>) {
    this.#make = make;
    this.#batch = batch;
  }

  load(id: Id, filter?: Filter): Promise<Result> {
    return this.loaderOf(filter).load(id);
  }

  /** A load in flight goes too, so that it cannot bring back what a write has replaced. */
  clear(id: Id): void {
    for (const loader of this.#loaders.values()) loader.clear(id);
  }

  clearAll(): void {
    for (const loader of this.#loaders.values()) loader.clearAll();
  }

  protected loaderOf(filter?: Filter): DataLoader<Id, Result> {
    const name = filter === undefined ? '' : `${filter.first},${filter.after}`;
    let loader = this.#loaders.get(name);
    if (loader === undefined) {
      loader = this.#make((ids) => this.#batch(ids, { filter: filter ?? {} }), filter);
      this.#loaders.set(name, loader);
    }
    return loader;
  }
}

/** Rows by id. An edit costs one read by id, however many pages hold the row. */
class Entities<Row extends Node> extends Answers<Row | null> {
  #writes = 0;
  #lastEmptied = 0;
  readonly #lastWrites = new Map<Id, number>();

  constructor(make: Make, batch: (ids: readonly Id[]) => Promise<Row[]>) {
    super(make, async (ids) => {
      const byId = new Map((await batch(ids)).map((row) => [row.id, row]));
      return ids.map((id) => byId.get(id) ?? null);
    });
  }

  override clear(id: Id): void {
    this.#lastWrites.set(id, ++this.#writes);
    super.clear(id);
  }

  override clearAll(): void {
    this.#lastEmptied = ++this.#writes;
    super.clearAll();
  }

  /** Answers that hold these rows. They prime the rows, and show later edits of them. */
  heldBy<Answer>(
    make: Make,
    batch: Batch<Answer>,
    rowsOf: (answer: Answer) => Row[],
    withRows: (answer: Answer, rows: Row[]) => Answer,
  ) {
    const isCurrent = (row: Row, asOf: number) =>
      this.#lastEmptied <= asOf && (this.#lastWrites.get(row.id) ?? 0) <= asOf;
    const answers = new Answers(make, async (ids, call) => {
      const asOf = this.#writes;
      const loaded = await batch(ids, call);
      for (const row of loaded.flatMap(rowsOf)) {
        if (isCurrent(row, asOf)) this.loaderOf().prime(row.id, row);
      }
      return loaded.map((answer) => ({ answer, asOf }));
    });
    const load = async (id: Id, filter?: Filter): Promise<Answer> => {
      const { answer, asOf } = await answers.load(id, filter);
      const held = rowsOf(answer);
      if (held.every((row) => isCurrent(row, asOf))) return answer;
      const rows = await Promise.all(held.map((row) => this.load(row.id)));
      if (rows.every((row) => row !== null)) return withRows(answer, rows as Row[]);
      // A row has just been deleted.
      answers.clear(id);
      return load(id, filter);
    };
    return { load, clear: (id: Id) => answers.clear(id), clearAll: () => answers.clearAll() };
  }
}

function grouped<Row>(batch: Batch<Row>, key: keyof Row): Batch<Row[]> {
  return async (values, call) => {
    const rows = await batch(values, call);
    return values.map((value) => rows.filter((row) => row[key] === value));
  };
}
