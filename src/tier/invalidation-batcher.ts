import { Deferred } from '../common/promises.js';
import { afterTick } from '../common/time.js';
import { type Mark, markName } from '../memory/marks.js';

const MARKS_PER_PART = 2000;
const BYTES_PER_PART = 256 * 1024;
/** A Redis log remembers no more than this, so that more would come to the same. */
const MOST_MARKS = 100_000;
/** Key values are bounded, so these need no weighing. */
const FEW = 8;
const ALL: Mark = ['all'];

/** Merges one cache's invalidations. A tick's first goes at once, and the rest go as one. */
export class InvalidationBatcher {
  private sentThisTick = false;
  private merged: { marks: Map<string, Mark>; sent: Deferred<void> } | undefined;

  constructor(private readonly send: (marks: readonly Mark[]) => Promise<void>) {}

  post(marks: readonly Mark[]): Promise<void> {
    if (!this.sentThisTick) {
      this.sentThisTick = true;
      const sent = this.send(marks);
      afterTick(() => this.flush());
      return sent;
    }
    this.merged ??= { marks: new Map(), sent: new Deferred() };
    for (const mark of marks) this.merged.marks.set(markName(mark), mark);
    return this.merged.sent.promise;
  }

  private flush(): void {
    const { merged } = this;
    this.merged = undefined;
    this.sentThisTick = false;
    if (merged === undefined) return;
    this.send([...merged.marks.values()]).then(merged.sent.resolve, merged.sent.reject);
  }
}

/** Splits marks over calls that a store can answer quickly. Too many become `all`. */
export function partsOf(marks: readonly Mark[]): (readonly Mark[])[] {
  if (marks.length <= FEW) return [marks];
  if (marks.length > MOST_MARKS) return [[ALL]];
  let part: Mark[] = [];
  let bytes = 0;
  const parts = [part];
  for (const mark of marks) {
    const size = Buffer.byteLength(JSON.stringify(mark));
    if (part.length === MARKS_PER_PART || bytes + size > BYTES_PER_PART) {
      part = [];
      bytes = 0;
      parts.push(part);
    }
    part.push(mark);
    bytes += size;
  }
  return parts;
}
