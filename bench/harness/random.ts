import { range, sum } from './statistics.js';

/** Seeded, so that every contender and every run meets the same workload. */
export class Random {
  #state: number;

  constructor(seed: number) {
    this.#state = seed;
  }

  /** From 0 up to 1: a counter, scrambled by multiplications and shifts. */
  fraction(): number {
    this.#state = (this.#state + 0x9e3779b9) | 0;
    let bits = Math.imul(this.#state ^ (this.#state >>> 16), 0x85ebca6b);
    bits = Math.imul(bits ^ (bits >>> 13), 0xc2b2ae35);
    return ((bits ^ (bits >>> 16)) >>> 0) / 2 ** 32;
  }

  below(limit: number): number {
    return Math.floor(this.fraction() * limit);
  }

  shuffled<T>(items: readonly T[]): T[] {
    return items
      .map((item) => ({ item, order: this.fraction() }))
      .sort((a, b) => a.order - b.order)
      .map(({ item }) => item);
  }

  /** Draws ranks from 1 to `count`, with a chance in proportion to 1 / rank ** exponent. */
  zipf(count: number, exponent: number): () => number {
    const weights = range(count, 1).map((rank) => rank ** -exponent);
    const total = sum(weights);
    let reached = 0;
    const bounds = weights.map((weight) => {
      reached += weight / total;
      return reached;
    });
    return () => {
      const drawn = this.fraction();
      let low = 0;
      let high = count - 1;
      while (low < high) {
        const middle = (low + high) >>> 1;
        if ((bounds[middle] as number) < drawn) low = middle + 1;
        else high = middle;
      }
      return low + 1;
    };
  }
}
