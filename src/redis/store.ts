import { now } from '../common/clock.js';
import type { Mark } from '../memory/marks.js';
import { inBackground } from '../tier/deadline.js';
import { escapeName, markDigest } from '../tier/names.js';
import type { TierSettings } from '../tier/options.js';
import { recordBytes } from '../tier/size-check.js';
import type { ReadProgress, SizeLimits, StoreReply, TierRecord, TierStore } from '../tier/tier.js';
import type { Bulletin } from './bulletin.js';
import { Confirmed } from './confirmed.js';
import { type Driver, says } from './driver.js';
import { type Channels, type MessageBody, type Position, rankOf } from './message.js';
import { RecordFetch } from './record-fetch.js';
import { CALL_BYTES } from './script.js';
import { Slot } from './slot.js';

interface StoreParts {
  readonly driver: Driver;
  readonly settings: TierSettings;
  readonly identity: Pick<MessageBody, 'type' | 'shape' | 'sender'>;
  readonly channels: Channels;
  readonly bulletin: Bulletin;
  saw(position: Position): void;
  /** The log is not the one that it was, and lacks these marks, which Redis had confirmed. */
  replaced(missed: readonly Mark[]): void;
  closed(): void;
}

interface ScriptReply extends Position {
  /** Redis's time, in microseconds. */
  readonly time: number;
  /** This process's monotonic time, which only ever measures how long the source took. */
  readonly receivedAt: number;
  /** Its replication id, or empty text where that is not to be had. */
  readonly server: string;
  readonly result: unknown;
}

/** What a read hands out, and its write must show. */
type Ticket = Omit<ScriptReply, 'server' | 'result'>;

/** Redis serves nobody else during a script, so a large read or write goes in parts. */
const RECORDS_PER_READ = 1000;
/** At five arguments each, these stay below the 3,999 that ElastiCache Serverless takes. */
const RECORDS_PER_WRITE = 750;
/** Nobody waits for a write, so it can take more calls than a read. */
const BYTES_PER_WRITE = CALL_BYTES / 4;

/** One cache's calls of the script. */
export class RedisStore implements TierStore {
  readonly limits: SizeLimits = { record: CALL_BYTES, list: 4 * CALL_BYTES };
  private readonly type: string;
  private readonly base: string;
  private readonly slot: Slot | undefined;
  private readonly confirmed = new Confirmed();
  private epoch: string | undefined;
  /** How many times a log has been found to lack invalidations. */
  private losses = 0;

  constructor(private readonly parts: StoreParts) {
    const { driver, settings, identity } = parts;
    this.type = escapeName(identity.type);
    this.base = `{${escapeName(settings.prefix)}:${this.type}}:`;
    const ping = (): Promise<unknown> => this.run('ping', [], []);
    this.slot = driver.isCluster ? new Slot(settings.timeout, ping) : undefined;
  }

  async read(names: readonly string[], progress: ReadProgress): Promise<StoreReply | undefined> {
    const fetching = new RecordFetch(names, this.parts.settings.listRows);
    const { losses } = this;
    let first: Ticket | undefined;
    const soFar = (): StoreReply | undefined => {
      const ticket = first;
      // What was read before lost invalidations were made good may be older than they are.
      if (ticket === undefined || losses !== this.losses) return undefined;
      return { answers: fetching.answers(), write: (records) => this.write(ticket, records) };
    };
    while (!fetching.isComplete && !progress.isOver) {
      const keys = this.keysOf(fetching.next(RECORDS_PER_READ));
      const call = (): Promise<ScriptReply> => this.call('read', keys, []);
      const reply = await (this.slot?.promptly(call) ?? call());
      if (reply === undefined) break;
      const { result, ...ticket } = reply;
      first ??= ticket;
      fetching.take(result as unknown[][]);
      progress.soFar = soFar;
    }
    return soFar();
  }

  async invalidate(marks: readonly Mark[]): Promise<void> {
    const { bulletin, channels, identity } = this.parts;
    const { isApart } = bulletin;
    const body: MessageBody = { ...identity, marks };
    const digests = marks.map((mark) => (mark[0] === 'all' ? '*' : markDigest(mark)));
    const args = [channels.invalidations, JSON.stringify(body), this.type, ...digests];
    try {
      const reply = await this.call('invalidate', isApart ? [] : [bulletin.key], args);
      this.confirmed.add(marks, reply.epoch);
      if (isApart) bulletin.post(this.type, rankOf(reply));
    } catch (error) {
      // A plain client may be talking to a cluster, or to a proxy of one.
      if (isApart || !says(error, /CROSSSLOT|same slot/i)) throw error;
      bulletin.isApart = true;
      await this.invalidate(marks);
    }
  }

  /** Sends a heartbeat, which comes back through the subscription. Gives the server's id. */
  async probe(): Promise<string> {
    const { channels, identity } = this.parts;
    const body: MessageBody = { ...identity, marks: [], sentAt: now() };
    const { server } = await this.call('beat', [], [channels.heartbeats, JSON.stringify(body)]);
    return server;
  }

  close(): void {
    this.parts.closed();
  }

  private async write(ticket: Ticket, records: readonly TierRecord[]): Promise<boolean[]> {
    const { epoch, clock, time, receivedAt } = ticket;
    const loadedAt = Math.floor(time / 1000 + performance.now() - receivedAt);
    let verdicts = '';
    while (verdicts.length < records.length) {
      const part = nextPart(records, verdicts.length);
      const keys = this.keysOf(part.map(({ name }) => name));
      const fields = part.flatMap(({ ttl, marks, refs, row }) => [ttl, marks, refs, row ?? '*']);
      const args = [epoch, clock, time, loadedAt, ...fields].map(String);
      const call = (): Promise<unknown> => this.run('write', keys, args);
      const sent = this.slot?.unlessMoving(call) ?? call();
      const given = await inBackground(this.parts.settings.timeout, sent);
      if (given === undefined) break;
      verdicts += given;
    }
    return Array.from(verdicts, (verdict) => verdict === '1');
  }

  private keysOf(names: readonly string[]): string[] {
    return names.map((name) => this.base + name);
  }

  private async call(operation: string, keys: string[], args: string[]): Promise<ScriptReply> {
    const sentAt = now();
    const [epoch, clock, time, server, result] = (await this.run(
      operation,
      keys,
      args,
    )) as unknown[];
    const reply = {
      epoch: String(epoch),
      clock: Number(clock),
      time: Number(time),
      receivedAt: performance.now(),
      server: String(server),
      result,
    };
    this.parts.saw(reply);
    this.noteEpoch(reply, sentAt);
    return reply;
  }

  private noteEpoch({ epoch, time }: ScriptReply, sentAt: number): void {
    const known = this.epoch ?? epoch;
    this.epoch = epoch;
    if (known === epoch) return;
    // An epoch is Redis's time when the log was made.
    const missed = this.confirmed.takeMissedBy(epoch, sentAt - (time - Number(epoch)) / 1000);
    if (missed.length > 0) this.losses++;
    this.parts.replaced(missed);
  }

  private run(operation: string, keys: string[], args: string[]): Promise<unknown> {
    const { driver, identity } = this.parts;
    return driver.run([`${this.base}log`, ...keys], [operation, identity.shape, ...args]);
  }
}

/** As many records as one call may carry, and at least one. */
function nextPart(records: readonly TierRecord[], from: number): TierRecord[] {
  const part = records.slice(from, from + RECORDS_PER_WRITE);
  let bytes = 0;
  const over = part.findIndex((record) => {
    bytes += recordBytes(record);
    return bytes > BYTES_PER_WRITE;
  });
  return over < 0 ? part : part.slice(0, Math.max(over, 1));
}
