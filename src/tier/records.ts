import { ensure } from '../common/objects.js';
import type { Id } from '../keys/id.js';
import type { RecordCodec } from './codec.js';
import { frameName, markDigest, recordName, spaceOf } from './names.js';
import type { TierSettings } from './options.js';
import type { SizeCheck } from './size-check.js';
import type { TierQuery, TierRecord, TierRow, TierWrite } from './tier.js';

/** Every key expires, whatever its cache's ttl. Memcached would take a longer one as a date. */
export const LONGEST_TTL = 30 * 86_400_000;

/** A row's own record, and those of its other unique values. */
type RowRecords = readonly [own: TierRecord, ...aliases: TierRecord[]];

/**
 * The records of one load. A row is stored once, under its primary key. Its other unique values
 * and the lists that hold it refer to that record, so they cannot disagree about it.
 */
export class Records {
  private readonly key: string;
  private readonly framed: boolean;
  private readonly longestList: number;
  private readonly rowSpace: string;
  private readonly answerSpace: string;
  /** Each row is encoded once, however many lists hold it. */
  private readonly encoded = new Map<string, RowRecords>();

  constructor(
    query: TierQuery,
    { version, listRows }: TierSettings,
    shape: string,
    private readonly codec: RecordCodec,
    private readonly sizes: SizeCheck,
  ) {
    this.key = query.key;
    this.framed = query.framed;
    this.longestList = listRows - Number(query.framed);
    this.rowSpace = spaceOf(version, shape, query.partition);
    this.answerSpace = spaceOf(version, shape, query.place);
  }

  /** The name of the record that answers a key value. */
  nameOf(id: Id): string {
    return recordName(this.answerSpace, this.key, id);
  }

  /** Rows come before whatever refers to them. Each write has a record under its `nameOf`. */
  of(writes: readonly TierWrite[]): TierRecord[] {
    const records = new Map<string, TierRecord>();
    const answers = writes.map((write) => this.answerOf(records, write));
    for (const answer of answers) ensure(records, answer.name, () => answer);
    this.encoded.clear();
    return [...records.values()].flatMap((record) =>
      record.ttl > 0 ? record : this.sizes.split(record),
    );
  }

  private answerOf(records: Map<string, TierRecord>, write: TierWrite): TierRecord {
    const fits = write.rows.length <= this.longestList;
    const parts = fits ? write.rows.map((row) => this.recordsOf(row)) : [];
    const rows = parts.map(([own]) => own);
    const ofRows = fits
      ? rows.flatMap((row) => row.marks)
      : write.rows.flatMap((row) => row.marks.map(markDigest));
    const answer = {
      name: this.nameOf(write.id),
      ttl: wholeTtl(write.ttl),
      // Its rows may be invalidated and stored anew, so it needs their marks as they are now.
      marks: [...new Set([...write.marks.map(markDigest), ...ofRows])],
      refs: rows.map((row) => row.name),
      row: undefined,
    };
    if (!fits || !this.sizes.listFits(answer, rows)) return deleting(answer);
    for (const record of parts.flat()) records.set(record.name, record);
    if (write.ttl <= 0 || rows.some((row) => row.ttl === 0)) return deleting(answer);
    return this.framed ? this.withFrame(records, answer, write.frame) : answer;
  }

  /** A record has a body or refs, so a frame with rows takes one of its own, as the first ref. */
  private withFrame(
    records: Map<string, TierRecord>,
    answer: TierRecord,
    frame: unknown,
  ): TierRecord {
    const text = this.codec.encodeFrame(frame);
    if (text === undefined) return deleting(answer);
    const fits = (record: TierRecord): boolean =>
      this.sizes.fits('an aggregate or a connection', record);
    if (answer.refs.length === 0) {
      const whole = { ...answer, row: text };
      return fits(whole) ? whole : deleting(answer);
    }
    const name = frameName(answer.name, text);
    const own = { ...answer, name, marks: answer.marks.slice(0, 1), refs: [], row: text };
    const head = { ...answer, refs: [name, ...answer.refs] };
    if (!fits(own) || !fits(head)) return deleting(answer);
    records.set(name, own);
    return head;
  }

  private recordsOf(row: TierRow): RowRecords {
    const [primary, ...others] = row.names;
    const name = recordName(this.rowSpace, ...primary);
    return ensure(this.encoded, name, (): RowRecords => {
      const text = row.ttl > 0 ? this.codec.encode(row.value) : undefined;
      const marks = row.marks.map(markDigest);
      const whole = { name, ttl: wholeTtl(row.ttl), marks, refs: [], row: text };
      const own = text !== undefined && this.sizes.fits('a row', whole) ? whole : deleting(whole);
      const aliases = others.map((other) => {
        const alias = recordName(this.rowSpace, ...other);
        return { name: alias, ttl: own.ttl, marks, refs: [name], row: undefined };
      });
      return [own, ...aliases];
    });
  }
}

/** Takes away what the store has under the name, and still gets the verdict on its marks. */
function deleting(record: TierRecord): TierRecord {
  return { ...record, ttl: 0, refs: [], row: undefined };
}

function wholeTtl(ttl: number): number {
  return Math.floor(Math.min(ttl, LONGEST_TTL));
}
