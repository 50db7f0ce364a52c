/** No id is negative. */
const FREE = -1;
const MIN_CELLS = 16;
/** A table this small never shrinks, since one that holds a batch at a time would do so for each. */
const KEPT_CELLS = 1024;
/** 2³² over the golden ratio, whose multiples spread a run of numbers most evenly. */
const SPREAD = 0x9e3779b1;

/**
 * Values by a whole number below 2³¹, in a table with linear probing. It takes less room than a
 * Map, and is not rebuilt again and again while entries come and go. With a Map, the suite `miss`
 * takes a fifth longer.
 */
export class NumberMap<Value extends object> {
  /** By cell, as `cells` is. At least a quarter are free. */
  private numbers = new Int32Array(MIN_CELLS).fill(FREE);
  private cells: (Value | undefined)[] = new Array(MIN_CELLS).fill(undefined);
  private taken = 0;
  /** Leaves as many of a hash's top bits as it takes to number the cells. */
  private shift = Math.clz32(MIN_CELLS - 1);

  /** Also takes a number that is no id, and finds nothing for it. */
  get(id: number): Value | undefined {
    return this.cells[this.cellOf(id)];
  }

  /** If the id is taken, changes nothing and gives its value. */
  add(id: number, value: Value): Value | undefined {
    const at = this.cellOf(id);
    if (this.numbers[at] !== FREE) return this.cells[at];
    this.numbers[at] = id;
    this.cells[at] = value;
    if (4 * ++this.taken > 3 * this.cells.length) this.resize(2 * this.cells.length);
    return undefined;
  }

  /** Frees the id if it has this very value, and gives whether it had. */
  delete(id: number, value: Value): boolean {
    const at = this.cellOf(id);
    if (this.cells[at] !== value) return false;
    this.free(at);
    return true;
  }

  /** Safe to pause: it gives all that stays in the map, and maybe some that has left. */
  *values(): Generator<Value> {
    // A copy, since a deletion moves others.
    const cells = this.cells.slice();
    for (let step = 0; step < cells.length; step++) {
      // Deleted in the order of their cells, those that are left would crowd one end of a smaller table.
      const value = cells[Math.imul(step, SPREAD) & (cells.length - 1)];
      if (value !== undefined) yield value;
    }
  }

  /** The cell that has this id, or else the free one that would get it. */
  private cellOf(id: number): number {
    const { numbers } = this;
    let at = this.firstCellOf(id);
    while (numbers[at] !== id && numbers[at] !== FREE) at = (at + 1) & (numbers.length - 1);
    return at;
  }

  private firstCellOf(id: number): number {
    return (Math.imul(id, SPREAD) >>> this.shift) | 0;
  }

  /** A search ends at a free cell, so the gap is filled by any later id whose search would cross it. */
  private free(cell: number): void {
    const { numbers, cells } = this;
    const mask = numbers.length - 1;
    let gap = cell;
    for (let at = (gap + 1) & mask; numbers[at] !== FREE; at = (at + 1) & mask) {
      const first = this.firstCellOf(numbers[at] as number);
      if (((at - first) & mask) < ((at - gap) & mask)) continue;
      numbers[gap] = numbers[at] as number;
      cells[gap] = cells[at];
      gap = at;
    }
    numbers[gap] = FREE;
    cells[gap] = undefined;
    if (8 * --this.taken < cells.length && cells.length > KEPT_CELLS) this.resize(cells.length / 2);
  }

  private resize(length: number): void {
    const { numbers, cells } = this;
    this.numbers = new Int32Array(length).fill(FREE);
    this.cells = new Array(length).fill(undefined);
    this.shift = Math.clz32(length - 1);
    this.taken = 0;
    for (let at = 0; at < cells.length; at++) {
      if (numbers[at] !== FREE) this.add(numbers[at] as number, cells[at] as Value);
    }
  }
}
