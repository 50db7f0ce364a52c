import { now } from '../../common/clock.js';
import { ensure } from '../../common/objects.js';
import { detached, settlesWithin, startBackgroundTimer } from '../../common/time.js';
import { tick } from '../../memory/journal.js';
import type { Log } from '../log.js';
import type { Server, Uses } from '../replies.js';
import { RecentTexts } from '../statements/recent.js';
import type { Tables } from '../tables.js';
import { LONGEST_WAIT } from '../time-limit.js';
import type { Session } from './session.js';

/** How many shapes are remembered, and how many lookups of all of them together. */
const REMEMBERED = 10_000;
const REMEMBERED_CHARACTERS = 2_000_000;
/** How long a lookup that hangs, or that the server has refused, stands in the way of another. */
const RETRY_AFTER = 30_000;
/** The SQLSTATEs of a statement that the server cannot parse, and will not the next time. */
const REFUSED = /^(0A|22|25|42)/;

/** The question of what one shape uses, under one role and search path. */
export class ShapeLookup {
  /** Undefined until it has been answered. */
  uses: Uses | undefined = undefined;
  /** What the driver threw, if it did. */
  cause: unknown = undefined;
  /** Whether it is known to change nothing, in the database or in its session. */
  onlyReads = false;
  /** Resolves with its answer, or when that has taken too long. Undefined before and after. */
  pending: Promise<unknown> | undefined = undefined;
  // On the journal's clock.
  askedAt = Infinity;
  answeredAt = Infinity;
  /** In milliseconds. */
  retryAt = 0;

  /** Whether the fault lies in the statement, and not in the moment. */
  get isRefused(): boolean {
    return REFUSED.test(this.uses?.failure ?? '');
  }
}

/** Asks the server what shapes use, one at a time, and remembers its answers. */
export class Lookups {
  /** A shape is long, so its lookups go by a number. */
  private readonly numbers = new RecentTexts<number>(REMEMBERED, REMEMBERED_CHARACTERS);
  private readonly lookups = new RecentTexts<ShapeLookup>(REMEMBERED, REMEMBERED_CHARACTERS);
  private shapes = 0;
  private readonly names = new WeakMap<object, string>();
  private last: Promise<unknown> = Promise.resolve();
  private waiting = 0;

  constructor(
    private readonly log: Log,
    private readonly database: { readonly tables: Tables; readonly server: Server | undefined },
  ) {}

  /**
   * What is known or being asked of a shape that a session has just run. Outside a load all that is at
   * stake is a poll, so that asks only about a shape that comes again, and only when nothing else does.
   */
  of(shape: string, session: Session, isForLoad: boolean): ShapeLookup {
    const name =
      ensure(this.numbers, shape, () => ++this.shapes) +
      ensure(this.names, session.settings, () => JSON.stringify(this.keyOf(session)));
    const known = this.lookups.get(name);
    const isOutdated = known !== undefined && known.askedAt < this.database.tables.redefinedAt;
    if (known && !isOutdated && (known.retryAt === Infinity || now() < known.retryAt)) return known;
    const lookup = new ShapeLookup();
    this.lookups.set(name, lookup);
    if (isForLoad || (known && this.waiting === 0)) this.ask(lookup, shape, this.keyOf(session));
    return lookup;
  }

  private keyOf({ settings, user }: Session): [role: string, path: string, isSure: boolean] {
    const path = settings.path ?? this.database.server?.path ?? '';
    return [settings.role ?? user ?? '', path, user === undefined];
  }

  private ask(lookup: ShapeLookup, shape: string, key: ReturnType<Lookups['keyOf']>): void {
    lookup.askedAt = tick();
    lookup.retryAt = now() + RETRY_AFTER;
    this.waiting++;
    // Outside the caller's AsyncLocalStorage, from which `db` might take a transaction.
    const done = detached(() => this.last.then(() => this.run(lookup, shape, key)));
    lookup.pending = settlesWithin(LONGEST_WAIT, done, startBackgroundTimer).then(() => {
      lookup.pending = undefined;
      this.waiting--;
    });
    this.last = lookup.pending;
  }

  private async run(lookup: ShapeLookup, shape: string, key: ReturnType<Lookups['keyOf']>) {
    try {
      const uses = await this.log.uses(shape, ...key);
      lookup.uses = uses;
      lookup.answeredAt = tick();
      if (uses.failure !== undefined) {
        if (!lookup.isRefused) lookup.retryAt = 0;
        return;
      }
      lookup.retryAt = Infinity;
      lookup.onlyReads = isHarmless(uses) && this.followsFunctions(uses);
    } catch (cause) {
      [lookup.cause, lookup.retryAt] = [cause, 0];
    }
  }

  /** A function that only reads may be replaced by one that writes, which must outdate its lookup. */
  private followsFunctions({ definitions, versions, position }: Uses): boolean {
    return definitions.every(
      (definition, at) =>
        !('function' in definition) ||
        this.database.tables.track(definition, versions[at] as string, position),
    );
  }
}

function isHarmless({ writes, setsUnseen, functions }: Uses): boolean {
  return !writes && !setsUnseen && functions.every(({ problem }) => problem === 'clock');
}
