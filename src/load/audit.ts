import { attempt, KeyloaderError } from '../common/errors.js';
import { OpenCalls } from '../common/open-calls.js';
import { show } from '../common/options.js';
import { settlesWithin } from '../common/time.js';
import type { Id } from '../keys/id.js';
import type { Key } from '../keys/key.js';
import type { KeyedRow } from '../keys/keys.js';
import { Name } from '../keys/names.js';
import type { Dependencies } from '../memory/dependencies.js';
import type { Answer, Cached } from '../memory/entries.js';
import { atomically } from '../memory/events.js';
import { rowsIn } from '../memory/frames.js';
import { type Mark, markName, markOf, marksOfAnswer, marksOfRow } from '../memory/marks.js';
import type { Memory } from '../memory/memory.js';
import { type Difference, differenceOf } from './audit-differences.js';
import { Reports, type Suspect } from './audit-reports.js';
import type { Batcher } from './batcher.js';
import type { Flight } from './flight.js';
import type { Overlay } from './hooks.js';
import type { Load } from './load.js';
import { LoaderKey } from './source.js';
import type { AuditSettings, LoadSettings } from './types.js';
import { uncleared, type View } from './view.js';

/** How an audit hears of invalidations from outside the process, and sends its own. */
export interface Invalidations {
  /** Applies all that a feed could know by now. Gives false if it could not. */
  catchUp(): Promise<boolean>;
  /** Resolves when the tier has the marks, and rejects if it cannot be reached. */
  send(marks: readonly Mark[]): Promise<void> | undefined;
}

interface Audit {
  readonly view: View;
  readonly flight: Flight<Load>;
  readonly cached: Answer;
  readonly dependencies: Dependencies | undefined;
  readonly suspect: Suspect;
  /** The journal's clock at the hit. */
  readonly version: number;
}

/** Past this, hits go unaudited, so that a source which hangs costs bounded memory. */
const MAX_UNDER_WAY = 10_000;
const MAX_NAMED = 10;
/** How long `close` waits for the source if loads have no timeout. */
const LONGEST_CLOSE = 30_000;

/** The keys whose audits have led to the running code. One for all caches, which may read each other. */
const lineage = new OpenCalls<readonly Key[]>();

const CAUSES = [
  'a write that nobody reported',
  'a batch function that depends on more than scope and args',
  'batch functions that disagree',
];

/**
 * Asks the source about a share of the hits, and tells of each that was wrong.
 *
 * A difference alone proves nothing: every write is in the source a moment before it is reported.
 * So the entry goes at once, but the verdict waits for the writes known to be under way, and for
 * `grace`. Any report that would have reached the entry in that time excuses it.
 */
export class Auditor {
  private hitsToSkip: number;
  private readonly underWay = new Map<Audit, Promise<void>>();
  private readonly reports: Reports;
  private closed = false;

  constructor(
    private readonly memory: Memory<LoadSettings>,
    private readonly batcher: Batcher,
    private readonly overlay: Overlay | undefined,
    private readonly invalidations: Invalidations,
    private readonly options: AuditSettings,
  ) {
    this.hitsToSkip = this.drawGap();
    this.reports = new Reports(memory.settings.keys.all[0]);
    memory.invalidator.watcher = this.reports;
  }

  /** Whether the next hit is to be audited. */
  get isDue(): boolean {
    return this.hitsToSkip === 0;
  }

  /** Counts a hit that goes unaudited. False, until `audit` is called, if this one's turn has come. */
  skips(): boolean {
    if (this.isDue) return false;
    this.hitsToSkip--;
    return true;
  }

  /** Asks the source for a value that memory has just answered, in a batch of that reader's own. */
  audit(read: View, id: Id, value: unknown, entry: Cached): void {
    const { settings } = this.memory;
    this.hitsToSkip = this.drawGap();
    const source = read.loader?.source;
    if (source === undefined && settings.sources[read.key.position] === undefined) return;
    if (this.closed || this.underWay.size >= MAX_UNDER_WAY || this.overlay?.bearsOn(read, id))
      return;
    // A batch function's own hits are audited too, but not round in a circle.
    const ancestors = lineage.current ?? [];
    if (ancestors.includes(read.key)) return;
    const view: View = {
      ...read,
      isolatedBy: undefined,
      signal: undefined,
      reason: 'passthrough',
      sharing: 'audit',
      background: true,
      loader: uncleared(read.loader),
    };
    void lineage.track([...ancestors, view.key], () => this.begin(view, id, value, entry));
  }

  /** A write begins that will be reported. Call the result once it has been. */
  expectReport(): () => void {
    return this.reports.expect();
  }

  /** Waits for the source's answers, but for no report: after this, none could arrive. */
  async close(): Promise<void> {
    this.closed = true;
    this.reports.close();
    for (const { flight } of this.underWay.keys()) flight.load.holdProcess();
    const limit = this.memory.settings.loadTimeout < Infinity ? Infinity : LONGEST_CLOSE;
    await settlesWithin(limit, Promise.all(this.underWay.values()));
  }

  /** The hits until the next audited one, so that a hit costs no random number. */
  private drawGap(): number {
    return Math.floor(Math.log(1 - Math.random()) / Math.log1p(-this.options.share));
  }

  /** Gives the end of the source call, unless this reader's batch has the value already. */
  private begin(view: View, id: Id, value: unknown, entry: Cached): Promise<void> | undefined {
    const { value: cached, dependencies } = entry;
    if (this.batcher.joinable(view, id) !== undefined) return undefined;
    const { journal, stats } = this.memory;
    stats.counts.audits++;
    const flight = this.batcher.add(
      view,
      id,
      (value instanceof LoaderKey && value.copy()) || value,
    );
    const isEntity = view.key.unique && Boolean(cached);
    const suspect = this.reports.watch(view, marksOfAnswer(view, id, isEntity));
    const audit: Audit = { view, flight, cached, dependencies, suspect, version: journal.begin() };
    this.underWay.set(audit, this.follow(audit));
    return flight.load.over.promise;
  }

  private async follow(audit: Audit): Promise<void> {
    const { journal, events } = this.memory;
    const { promise, load } = audit.flight;
    try {
      // A changed context is in another scope or in a transaction, which sees other rows.
      await promise.then(
        (fresh) => (load.context.changed ? undefined : this.judge(audit, fresh)),
        (error) => (load.context.changed ? undefined : this.judgeFailure(audit, error)),
      );
    } catch (error) {
      events.errorOnce(error);
    } finally {
      journal.end();
      this.reports.forget(audit.suspect);
      this.underWay.delete(audit);
    }
  }

  private async judge(audit: Audit, fresh: Answer): Promise<void> {
    const { settings, invalidator, stats, events } = this.memory;
    const { keys } = settings;
    const { view, flight, cached, suspect } = audit;
    const difference = differenceOf(keys, view, cached, fresh);
    if (difference === undefined) return;
    if (!(await this.invalidations.catchUp()) || this.isAccountedFor(audit)) return;

    const wrongRows = this.keyed(difference.rows).map(({ ids }) => markOf(keys.primary, ids[0]));
    const drop = [markOf(view.key, flight.id), ...wrongRows, this.reports.ofAudit];
    // The tier is told first, or a listener could read the old row back from it.
    const { marks, sent } = atomically(() => {
      const marks = invalidator.apply(drop);
      return { marks, sent: this.invalidations.send(marks) };
    });
    await Promise.all([sent, this.reports.wait(suspect, this.options.grace)]);
    // No report is no proof if the tier has gone down meanwhile, which sending again shows.
    if (!suspect.excused) await this.invalidations.send(marks);
    if (suspect.excused) return;
    stats.counts.auditFailures++;
    events.error(staleError(view.key, cached, difference));
  }

  /** Many batch functions give an `Error` for a row that is gone, whose removal may yet be reported. */
  private async judgeFailure(audit: Audit, error: unknown): Promise<void> {
    if (audit.flight.ending !== 'final' || error instanceof KeyloaderError) throw error;
    if (!(await this.invalidations.catchUp()) || this.isAccountedFor(audit)) return;
    await this.reports.wait(audit.suspect, this.options.grace);
    if (!audit.suspect.excused) throw error;
  }

  /**
   * Whether the entry has gone since its hit, by a report or by another audit, which will tell of
   * the same fault. Its rows are watched only from now on, since most audits never get here.
   */
  private isAccountedFor({ view, cached, dependencies, suspect, version }: Audit): boolean {
    const { settings, journal, subject } = this.memory;
    const rows = this.keyed(rowsIn(view.key, cached));
    const marks = rows.flatMap((row) => marksOfRow(settings.keys, row));
    if (suspect.excused || suspect.dropped || journal.markedSince(version, marks)) return true;
    if (dependencies?.markedSince(version)) return true;
    const read = dependencies?.marks.get(subject) ?? [];
    this.reports.addExcuses(suspect, [...marks.map(markName), ...read]);
    return false;
  }

  /** A row that could not be frozen may have lost its keys since. */
  private keyed(rows: readonly object[]): KeyedRow[] {
    return rows.flatMap(
      (row) => attempt(() => this.memory.settings.keys.keyed(row, 'STALE')) ?? [],
    );
  }
}

function staleError(key: Key, cached: Answer, difference: Difference): KeyloaderError {
  const { aspects, properties, reshaped } = difference;
  const names = [...properties].slice(0, MAX_NAMED).map(show);
  if (properties.size > MAX_NAMED) names.push('more');
  const kind = key instanceof Name ? 'answer' : key.kind;
  const what = key.unique && !cached ? 'missing marker' : kind;
  const [likeliest, ...others] = reshaped ? [...CAUSES].reverse() : CAUSES;
  return new KeyloaderError(
    'STALE',
    `${key.label}: a cached ${what} differed from the source in ${[...aspects, ...names].join(', ')}, ` +
      `and was dropped. The likely cause is ${likeliest}; or else ${others.join(', or ')}.`,
  );
}
