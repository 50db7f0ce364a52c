import { KeyloaderError } from '../common/errors.js';
import { show } from '../common/options.js';
import type { Id } from '../keys/id.js';
import type { Partition } from '../store/entry.js';
import { isNarrowed } from './address.js';
import { type ArrivingRow, type Cached, List, Summary } from './entries.js';
import { estimate } from './estimate.js';
import type { Events } from './events.js';
import type { MemorySettings } from './settings.js';

/** An entry, and its places in the indexes. */
const ENTRY_BYTES = 200;
/** A list's two references to a row, and the row's set of lists. */
const MEMBER_BYTES = 64;

/** Says how many bytes an entry counts for. */
export class Sizes {
  constructor(
    private readonly settings: MemorySettings,
    private readonly events: Events,
  ) {}

  ofRow({ value, bytes }: ArrivingRow, partition: Partition): number {
    return this.ofValue(value, bytes) + argumentBytes(partition);
  }

  /** Of a list, a summary or a missing marker, without the rows that it shares. */
  ofAnswer(entry: Cached, id: Id, frameBytes?: number): number {
    const own = entry instanceof Summary ? this.ofValue(entry.frame, frameBytes) : ENTRY_BYTES;
    const members = entry instanceof List ? entry.members.length : 0;
    return own + estimate(id) + members * MEMBER_BYTES + argumentBytes(entry.partition);
  }

  private ofValue(value: unknown, estimated?: number): number {
    return this.askUser(value) ?? ENTRY_BYTES + (estimated ?? estimate(value));
  }

  private askUser(value: unknown): number | undefined {
    const { sizeOf } = this.settings;
    if (sizeOf === undefined) return undefined;
    try {
      const bytes = sizeOf(value);
      if (typeof bytes === 'number' && bytes >= 0) return Math.ceil(bytes);
      this.report(`gave ${show(bytes)}`, undefined);
    } catch (cause) {
      this.report('threw', cause);
    }
    return undefined;
  }

  private report(problem: string, cause: unknown): void {
    const message =
      `${this.settings.name}: sizeOf(value) ${problem}, so the built-in estimate was used. Let it ` +
      `give a number of bytes for each ${this.settings.keys.hasKeys ? 'row, aggregate and connection' : 'answer'}. This is said only once.`;
    const error = new KeyloaderError(
      'BAD_CONFIG',
      message,
      cause === undefined ? undefined : { cause },
    );
    if (this.events.isFirst('sizeOf')) this.events.errorLater(error);
  }
}

/** Clients choose arguments and filters, and each entry may hold its own text of them. */
function argumentBytes(partition: Partition): number {
  return isNarrowed(partition) ? String(partition).length : 0;
}
