import { types } from 'node:util';
import { KeyloaderError, kindOf, toError } from '../common/errors.js';
import { isObject, isPlainObject } from '../common/objects.js';
import { hasRowsAsEdges } from '../memory/frames.js';
import type { RowCodec } from '../store/types.js';
import type { ClassCodecs } from './classes.js';
import { ClassFailure, fromTaggedJson, toTaggedJson } from './tagged-json.js';
import type { TierMember } from './tier.js';

const DEFAULT = 'j';
const CUSTOM = 'b';
const FRAME = 'f';
/** Version 0.1 would look for a node in each of its edges. It takes an unknown letter for a miss. */
const FRAME_OF_BARE_EDGES = 'e';

/** Turns rows into the text of records and back. A row that fails is a miss, and never an error. */
export class RecordCodec {
  constructor(
    private readonly member: TierMember,
    private readonly codec: RowCodec<object> | undefined,
    private readonly classes: ClassCodecs,
  ) {}

  encode(row: object): string | undefined {
    try {
      if (this.codec === undefined) return DEFAULT + toTaggedJson(row, this.classes);
      const bytes = this.codec.encode(row);
      if (types.isUint8Array(bytes)) return CUSTOM + Buffer.from(bytes).toString('base64');
      throw new TypeError(`codec.encode must give bytes, but gave ${kindOf(bytes)}`);
    } catch (cause) {
      this.reportOnce('a row stays out of the tier', cause);
      return undefined;
    }
  }

  decode(text: string): unknown {
    const row = this.decoded(text);
    if (!this.member.freezes || !isObject(row) || isPlainObject(row)) return row;
    const message =
      `a row of the tier was not used, since it was decoded as ${kindOf(row)}. Let the tier's ` +
      'codec give a plain object. If nothing ever changes these instances, give the cache freeze: false.';
    this.tellOnce('instance', message, undefined);
    return undefined;
  }

  private decoded(text: string): unknown {
    try {
      if (this.codec === undefined) {
        return text.startsWith(DEFAULT) ? this.revive(text) : undefined;
      }
      if (!text.startsWith(CUSTOM)) return undefined;
      // Decoders may keep views of their input, so it must not be part of Node's shared pool.
      const { buffer } = new Uint8Array(Buffer.from(text.slice(1), 'base64'));
      return this.codec.decode(Buffer.from(buffer));
    } catch (cause) {
      this.reportOnce('a row of the tier was not decoded', cause);
      return undefined;
    }
  }

  /** A user's codec is for rows, and might take a frame for one. */
  encodeFrame(frame: unknown): string | undefined {
    try {
      return (
        (hasRowsAsEdges(frame) ? FRAME_OF_BARE_EDGES : FRAME) + toTaggedJson([frame], this.classes)
      );
    } catch (cause) {
      const message =
        `an aggregate or a connection stays out of the tier, since ${toError(cause).message}. ` +
        `Let its batch function give plain data, or name the class in the tier's classes.`;
      this.tellOnce(FRAME, message, cause);
      return undefined;
    }
  }

  /** The frame, in an array since it may be any value. */
  decodeFrame(text: string): unknown[] | undefined {
    const isFrame = text.startsWith(FRAME) || text.startsWith(FRAME_OF_BARE_EDGES);
    const decoded = isFrame && this.revive(text);
    return Array.isArray(decoded) ? decoded : undefined;
  }

  /** Text that this process cannot read, as with a class that it lacks, is a miss and no fault. */
  private revive(text: string): unknown {
    try {
      return fromTaggedJson(text.slice(1), this.classes);
    } catch (cause) {
      if (!(cause instanceof ClassFailure)) return undefined;
      const message = `a record of the tier was not decoded, since ${cause.message}.`;
      this.tellOnce('revive', message, cause);
      return undefined;
    }
  }

  private reportOnce(problem: string, cause: unknown): void {
    // The message of a user's codec may quote the row.
    const why = this.codec === undefined ? toError(cause).message : 'its codec failed (see cause)';
    const message =
      `${problem}, since ${why}. Load plain data, name a value object's class in the tier's ` +
      'classes, or give the tier a codec: { encode, decode } that turns such rows into bytes and back.';
    this.tellOnce(problem, message, cause);
  }

  private tellOnce(topic: string, message: string, cause: unknown): void {
    if (!this.member.isFirst(topic)) return;
    const text = `${this.member.name}: ${message} This is said only once.`;
    this.member.error(new KeyloaderError('TIER', text, { cause }));
  }
}
