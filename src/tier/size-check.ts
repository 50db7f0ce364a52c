import { KeyloaderError } from '../common/errors.js';
import type { SizeLimits, TierMember, TierRecord } from './tier.js';

/** What a record takes in a store, but for its times. */
export function recordBytes({ name, marks, refs, row = '' }: TierRecord): number {
  const listed = (names: readonly string[]): number => names.length * ((names[0]?.length ?? 0) + 1);
  return name.length + listed(marks) + listed(refs) + Buffer.byteLength(row);
}

/** Says whether a store can take a record or a list, and tells the cache of the first that is too large. */
export class SizeCheck {
  constructor(
    private readonly member: TierMember,
    private readonly limits: SizeLimits | undefined,
  ) {}

  fits(what: string, record: TierRecord): boolean {
    return this.limits === undefined || this.check(what, recordBytes(record), this.limits.record);
  }

  listFits(head: TierRecord, rows: readonly TierRecord[]): boolean {
    if (this.limits === undefined) return true;
    const bytes = rows.reduce((sum, row) => sum + recordBytes(row), 0);
    return this.check('a list', bytes, this.limits.list) && this.fits(`a list's index`, head);
  }

  /** A record that only deletes and asks for a verdict, as several if it has too many marks. */
  split(record: TierRecord): TierRecord[] {
    if (this.limits === undefined || recordBytes(record) <= this.limits.record) return [record];
    const half = record.marks.length >> 1;
    return [record.marks.slice(0, half), record.marks.slice(half)].flatMap((marks) =>
      this.split({ ...record, marks }),
    );
  }

  private check(what: string, bytes: number, limit: number): boolean {
    if (bytes <= limit) return true;
    if (this.member.isFirst('size')) {
      const message =
        `${this.member.name}: ${what} of ${bytes} bytes stays out of the tier, whose limit is ` +
        `${limit}. Each process loads it from the source. Leave large columns to a type of ` +
        'their own, and read long lists in pages. This is said only once.';
      this.member.error(new KeyloaderError('TIER', message));
    }
    return false;
  }
}
