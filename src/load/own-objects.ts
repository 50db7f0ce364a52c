import { attached } from '../common/attached.js';
import { attempt } from '../common/errors.js';
import { ensure } from '../common/objects.js';
import type { RowId } from '../keys/key.js';
import { Name } from '../keys/names.js';
import type { Answer } from '../memory/entries.js';
import { equalCopies } from '../memory/equality.js';
import { rowsIn } from '../memory/frames.js';
import { type Holder, type PerRequest, toGive, withRows } from '../memory/per-request.js';
import type { MemorySettings } from '../memory/settings.js';
import type { Partition } from '../store/entry.js';
import { originalOrSelf } from './context-copies.js';
import { answerOf, isPending, type Reading } from './flight.js';
import { isOneRequest, type Request } from './request.js';
import { LoaderKey } from './source.js';
import { nothingFor, type View } from './view.js';

/** A context may live as long as a subscription. */
const MAX_ROWS = 10_000;
const MAX_PARTITIONS = 16;

interface Made {
  readonly partition: Partition;
  readonly shared: object;
  readonly own: object;
}

/** What one request has been given. */
class Given {
  /** By the cache's row, list or summary. */
  objects = new WeakMap<object, object>();
  /** By primary id, or a name's key value, since what was evicted or never stored comes back as another object. */
  readonly rows = new Map<RowId, Made[]>();

  constructor(readonly holder: Holder) {}

  /** The object that was made for an equal answer under this id, or else a new one. */
  unlessEqual(id: RowId, partition: Partition, shared: object, make: () => object): object {
    if (id === undefined) return make();
    const { rows } = this;
    const made = rows.get(id) ?? [];
    const earlier = made.find((each) => each.partition === partition);
    if (earlier && equalCopies(earlier.shared, shared)) return earlier.own;
    const own = make();
    if (rows.size >= MAX_ROWS) rows.clear();
    const others = earlier ? made.filter((each) => each !== earlier) : made;
    rows.set(id, [...others.slice(-MAX_PARTITIONS), { partition, shared, own }]);
    return own;
  }
}

/** With `perRequest`, gives each request objects of its own in place of the shared answers. */
export class OwnObjects {
  private readonly given = attached<Request, Given>();

  constructor(
    private readonly settings: MemorySettings,
    private readonly perRequest: PerRequest,
  ) {}

  /**
   * `caller` is the batch function that reads, if any. It counts as a request of its own, since what it
   * works out serves others, and must not show a request's unsaved changes. `asked` is the key value.
   */
  of(
    view: View,
    reading: Reading,
    caller: Request | undefined,
    asked: unknown,
  ): Answer | Promise<Answer> {
    const request = caller ?? originalOrSelf(view.request);
    const newGiven = () => new Given({ isBatchFunction: caller !== undefined });
    const given = isOneRequest(request) ? ensure(this.given, request, newGiven) : newGiven();
    const value = asked instanceof LoaderKey ? asked.value : asked;
    const id = view.key instanceof Name ? attempt(() => view.key.idOfGiven(value)) : undefined;
    if (!isPending(reading)) return this.answer(view, given, reading, id);
    return (answerOf(reading) as Promise<Answer>).then((answer) =>
      this.answer(view, given, answer, id),
    );
  }

  /** Gives the request new objects from now on: for all rows, or for those that are loaded again unchanged. */
  forget(request: Request, which: 'reloaded' | 'all'): void {
    const given = this.given.get(originalOrSelf(request));
    given?.rows.clear();
    if (given && which === 'all') given.objects = new WeakMap();
  }

  private answer(view: View, given: Given, answer: Answer, id: RowId): Answer {
    if (typeof answer !== 'object' || answer === null) return answer;
    if (view.key.unique) return this.row(view, given, answer);
    if (answer === nothingFor(view.key)) return [];
    const make = () => this.summaryOrList(view, given, answer) as object;
    return ensure(given.objects, answer, () => given.unlessEqual(id, view.place, answer, make));
  }

  private summaryOrList(view: View, given: Given, answer: object): unknown {
    const { key } = view;
    if (key instanceof Name)
      return withRows(answer, (row) => this.perRequest.fromRow(row, given.holder), toGive);
    if (key.kind === 'aggregate') return toGive(answer);
    const rows = rowsIn(key, answer);
    if (key.kind === 'list') return rows.map((row) => this.row(view, given, row));
    return toGive(answer, new Map(rows.map((row) => [row, this.row(view, given, row)])));
  }

  private row({ partition }: View, given: Given, row: object): object {
    return ensure(given.objects, row, () => {
      const id = attempt(() => this.settings.keys.primary.idIn(row));
      return given.unlessEqual(id, partition, row, () =>
        this.perRequest.fromRow(row, given.holder),
      );
    });
  }
}
