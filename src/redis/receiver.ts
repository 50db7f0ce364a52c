import { now } from '../common/clock.js';
import { KeyloaderError } from '../common/errors.js';
import type { TierMember } from '../tier/tier.js';
import { type Message, type Position, rankOf } from './message.js';

/**
 * Follows one type's invalidations for one cache. They are numbered by the log's clock, so a gap
 * shows that some were missed, and memory is then emptied. With no gap, it survives a reconnection.
 */
export class Receiver {
  /** Memory has seen every invalidation up to here. */
  private position: Position | undefined;
  /** Whether it has been listening ever since the cache was made. */
  private unbroken: boolean;
  private reported = false;
  /** Whether a heartbeat has come back since the last trouble. */
  inTouch = false;
  private suspended = false;
  /** Memory has seen every invalidation that was confirmed before this time. */
  private currentAsOf: number;

  constructor(
    private readonly member: TierMember,
    private readonly sender: string,
    private readonly bypasses: boolean,
    listening: boolean,
  ) {
    this.unbroken = listening;
    this.currentAsOf = listening ? now() : -Infinity;
    this.suspend(!listening);
  }

  /** For how many milliseconds it may have been missing invalidations. */
  get lag(): number {
    return now() - this.currentAsOf;
  }

  isBefore(rank: number): boolean {
    return this.position === undefined || rankOf(this.position) < rank;
  }

  /** Redis has told the position. The first one is where following starts. */
  saw({ epoch, clock }: Position): void {
    if (this.position !== undefined) return;
    this.position = { epoch, clock };
    if (!this.unbroken && !this.member.isUnused()) this.dropAll();
  }

  invalidated(message: Message): void {
    const known = this.position;
    // Another epoch may also be another database's, so only a heartbeat can settle that.
    if (known?.epoch === message.epoch && message.clock > known.clock) {
      this.position = { epoch: known.epoch, clock: message.clock };
      if (message.clock > known.clock + 1) this.dropAll();
    }
    if (message.sender === this.sender) return;
    if (message.shape === this.member.shape) this.member.invalidated(message.marks);
    else this.dropAll();
  }

  /**
   * A heartbeat travels behind all earlier messages: those that have not come are lost. Gives
   * whether any were.
   */
  echoed({ epoch, clock }: Position): boolean {
    this.saw({ epoch, clock });
    const known = this.position as Position;
    const missed = known.epoch !== epoch || known.clock < clock;
    if (missed) {
      this.position = { epoch, clock };
      this.dropAll();
    }
    this.inTouch = true;
    this.reported = false;
    this.suspend(false);
    return missed;
  }

  /** A heartbeat's time is that of its sending, since it may have lain unread for any time. */
  confirm(sentAt: number): void {
    this.currentAsOf = Math.max(this.currentAsOf, sentAt);
  }

  /** It may be missing messages from now on. With a `cause`, that is a failure to report. */
  lostTouch(cause?: unknown): void {
    this.inTouch = false;
    this.unbroken = false;
    this.currentAsOf = -Infinity;
    this.suspend(true);
    if (cause === undefined || this.reported) return;
    this.reported = true;
    const meanwhile = this.bypasses ? 'bypasses memory' : 'serves from memory within the ttl';
    const message =
      `${this.member.name}: cannot hear of invalidations through Redis (see cause), and ` +
      `${meanwhile} until it can. Check the server and the connection.`;
    this.member.error(new KeyloaderError('TIER', message, { cause }));
  }

  dropAll(): void {
    this.member.invalidated([['all']]);
  }

  private suspend(suspended: boolean): void {
    if (!this.bypasses || suspended === this.suspended) return;
    this.suspended = suspended;
    this.member.suspend(suspended);
  }
}
