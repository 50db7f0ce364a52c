import { count, fixed, percent, type Target, times } from '../harness/report.js';
import { ENTRANTS, type EntrantName } from './contenders/index.js';

/** `sqlReads` include the `polls`, which are all but the loads, and `processorMicros` are those of one request. */
export type Figures = Record<
  'sqlReads' | 'polls' | 'processorMicros' | 'perSecond' | 'p50' | 'p99' | 'stale',
  number
>;

const LIMITS = ['map', 'map-synced', 'map-tables'] as const;

/** What a race found. A figure of a contender that did not run is NaN. */
export class Results {
  readonly #figures: ReadonlyMap<EntrantName, Figures>;

  constructor(figures: ReadonlyMap<EntrantName, Figures>) {
    this.#figures = figures;
  }

  figure(name: EntrantName, which: keyof Figures): number {
    return this.#figures.get(name)?.[which] ?? Number.NaN;
  }

  ratio(name: EntrantName, other: EntrantName, which: keyof Figures): number {
    return this.figure(name, which) / this.figure(other, which);
  }

  /** The column of polls is left out if nobody polled. */
  table(): string[][] {
    const all = [...this.#figures];
    const ifPolled = (cell: string) => (all.some(([, { polls }]) => polls > 0) ? [cell] : []);
    const limit = LIMITS.find((name) => this.#figures.has(name)) ?? 'map';
    const speed = [
      'Processor time a request',
      "Over the Maps'",
      'Requests/s',
      'p50',
      'p99',
      'Stale answers',
    ];
    return [
      [
        'Contender',
        'SQL reads',
        ...ifPolled('Of those, not loads'),
        'Fewer than DataLoader',
        ...speed,
      ],
      ...all.map(([name, { sqlReads, polls, processorMicros, perSecond, p50, p99, stale }]) => [
        ENTRANTS[name].label,
        count(sqlReads),
        ...ifPolled(count(polls)),
        percent(this.#saved(name)),
        fixed(processorMicros, 0, ' µs'),
        times(this.ratio(name, limit, 'processorMicros')),
        count(perSecond),
        fixed(p50, 1, ' ms'),
        fixed(p99, 1, ' ms'),
        count(stale),
      ]),
    ];
  }

  savesReads(name: EntrantName, percentage: number): Target {
    return {
      claim: `at least ${percentage}% fewer SQL reads than DataLoader`,
      figure: this.#saved(name),
      format: percent,
      holds: (saved) => saved >= percentage / 100,
    };
  }

  isNeverStale(name: EntrantName): Target {
    return {
      claim: `no stale answer from ${ENTRANTS[name].label}`,
      figure: this.figure(name, 'stale'),
      format: count,
      holds: (stale) => stale === 0,
    };
  }

  #saved(name: EntrantName): number {
    return 1 - this.ratio(name, 'dataloader', 'sqlReads');
  }
}
