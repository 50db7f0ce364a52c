import { Random } from '../harness/random.js';
import type { Workload } from './traces.js';

const CAPACITIES = [500, 2000, 8000];
const KEYS = 50_000;

/** Gives the key of each access, and may look at those before it. */
type Pattern = (random: Random, keys: Int32Array) => (at: number) => number;

const PATTERNS: Record<string, Pattern> = {
  /** Popularity follows Zipf's law, and never changes. */
  skewed: (random) => random.zipf(KEYS, 0.9),

  /** Skewed, but a fifth of the time goes to bursts of keys that are read once. */
  scans: (random) => {
    const draw = random.zipf(KEYS, 0.9);
    return (at) => (at % 25_000 >= 20_000 ? KEYS + at : draw());
  },

  /** Skewed, but other keys are the popular ones after each 20,000 accesses. */
  'shifting hot set': (random) => {
    const draw = random.zipf(KEYS, 0.9);
    return (at) => (draw() + Math.floor(at / 20_000) * 5000) % KEYS;
  },

  /** A feed: a key is added at every tenth access, and the newest are the most popular. */
  'newest first': (random) => {
    const drawAge = random.zipf(KEYS, 0.9);
    return (at) => KEYS + Math.floor(at / 10) - drawAge();
  },

  /** An access is to a new key, or repeats one made shortly before: LRU's best case. */
  'recency only': (random, keys) => (at) => {
    const distance = 1 + Math.floor(-2000 * Math.log(1 - random.fraction()));
    return distance > at || random.fraction() < 0.3 ? at : (keys[at - distance] as number);
  },

  /** Half of the accesses go round and round 3,000 keys, and the others are skewed. */
  loops: (random) => {
    const draw = random.zipf(KEYS, 0.9);
    let step = 0;
    return () => (random.fraction() < 0.5 ? KEYS + 1 + (step++ % 3000) : draw());
  },
};

export function syntheticWorkloads(length: number): Workload[] {
  return Object.entries(PATTERNS).map(([name, pattern]) => {
    const keys = new Int32Array(length);
    const keyAt = pattern(new Random(1), keys);
    for (let at = 0; at < length; at++) keys[at] = keyAt(at);
    return { name, keys, capacities: CAPACITIES };
  });
}
