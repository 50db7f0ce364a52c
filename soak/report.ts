const FAULTS = [
  'stale answers',
  'lost writes',
  'unhandled rejections',
  'unexpected errors',
] as const;
const TRAFFIC = [
  'answers checked',
  'counts checked',
  'pages checked',
  'viewer flags checked',
  'joined lists checked',
  'hits audited',
  'mutations',
  'aborts',
] as const;
export const WORK = [
  ...TRAFFIC,
  'writes behind',
  'writes checked across servers',
  'source failures',
  'load timeouts',
  'Redis freezes',
  'Redis restarts',
  'Redis failovers',
] as const;

export const FEED_CHECKS = {
  servers: 3,
  faults: [...FAULTS, 'misreported outages', 'unpruned logs'],
  work: [
    ...TRAFFIC,
    'hits, fewest of a server',
    'changes, fewest of a server',
    'writes in plain SQL',
    'late commits',
    'pauses',
    'clean restarts',
    'crashes',
    'failures while down',
    'outages reported',
  ],
} as const;

export type Fault = (typeof FEED_CHECKS.faults)[number];
export type Work = (typeof WORK)[number] | (typeof FEED_CHECKS.work)[number];

/** What a soak must find none of, and do some of. */
interface Checks {
  readonly servers: number;
  readonly faults: readonly Fault[];
  readonly work: readonly Work[];
}

const MIB = 2 ** 20;
/** Compiled code and pooled connections move a healthy heap by less than this. */
const HEAP_ALLOWANCE = 4 * MIB;
const FAULTS_SHOWN = 10;
const DETAIL_SHOWN = 1500;

/** What the soak did and found. */
export class Report {
  readonly #counts = new Map<Fault | Work, number>();
  /** By server, the heap in use after each forced collection. */
  readonly #heaps: number[][];
  readonly #checks: Checks;
  readonly #print: (line: string) => void;
  #faults = 0;

  constructor(
    print: (line: string) => void,
    checks: Checks = { servers: 2, faults: FAULTS, work: WORK },
  ) {
    this.#print = print;
    this.#checks = checks;
    this.#heaps = Array.from({ length: checks.servers }, () => []);
  }

  expects(name: Work): boolean {
    return this.#checks.work.includes(name);
  }

  count(name: Fault | Work, amount = 1): void {
    this.#counts.set(name, this.#total(name) + amount);
  }

  fault(name: Fault, detail: string): void {
    this.count(name);
    if (++this.#faults <= FAULTS_SHOWN) this.#print(`  ${name}: ${detail.slice(0, DETAIL_SHOWN)}`);
  }

  noteHeap(server: number, bytes: number): void {
    this.#heaps[server]?.push(bytes);
  }

  progress(): string {
    const heaps = this.#heaps.map((samples) => mib(samples.at(-1) ?? 0)).join(' and ');
    const work = `${this.#total('answers checked')} answers, ${this.#total('mutations')} mutations`;
    return `${work}, ${this.#faults} faults, heaps ${heaps}`;
  }

  /** Prints the totals, and says whether the run passed. One that missed a kind of work did not. */
  conclude(): boolean {
    const growth = Math.max(...this.#heaps.map(growthOf));
    const rows: [name: string, value: string | number, ok: boolean][] = [];
    for (const name of this.#checks.work)
      rows.push([name, this.#total(name), this.#total(name) > 0]);
    for (const name of this.#checks.faults)
      rows.push([name, this.#total(name), this.#total(name) === 0]);
    rows.push(['heap growth', mib(growth), growth <= HEAP_ALLOWANCE]);

    for (const [name, value, ok] of rows) {
      this.#print(`${name.padEnd(30)}${String(value).padStart(10)}${ok ? '' : '  FAILED'}`);
    }
    return rows.every(([, , ok]) => ok);
  }

  #total(name: Fault | Work): number {
    return this.#counts.get(name) ?? 0;
  }
}

/** From the second quarter to the last: the first is warm-up, and minima leave out work in flight. */
function growthOf(samples: number[]): number {
  const quarter = Math.floor(samples.length / 4);
  return Math.min(...samples.slice(-quarter)) - Math.min(...samples.slice(quarter, 2 * quarter));
}

function mib(bytes: number): string {
  return `${(bytes / MIB).toFixed(1)} MiB`;
}
