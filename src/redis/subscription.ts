import { startBackgroundTimer, type Timer } from '../common/time.js';
import { inBackground } from '../tier/deadline.js';
import type { Driver, Subscriber } from './driver.js';

export interface SubscriptionEvents {
  up(): void;
  down(cause: unknown): void;
  message(channel: string, text: string): void;
}

const FIRST_PAUSE = 25;
const LONGEST_PAUSE = 1000;
const SHUT = 'The client is closed, or was never connected.';

/**
 * Keeps a connection subscribed. It replaces one that fails, rather than let the client mend it:
 * clients resubscribe without saying when they are done, and never notice a silent connection.
 */
export class Subscription {
  private subscriber: Subscriber | undefined;
  isUp = false;
  private pause = FIRST_PAUSE;
  private timer: Timer | undefined;
  private closed = false;

  constructor(
    private readonly driver: Driver,
    private readonly channels: string[],
    private readonly events: SubscriptionEvents,
  ) {}

  /** Connects now, unless it is connected or on its way. */
  open(): void {
    if (this.subscriber !== undefined || this.closed) return;
    clearTimeout(this.timer);
    try {
      if (this.driver.isShut()) throw new Error(SHUT);
      this.listen();
    } catch (error) {
      this.replace(error);
    }
  }

  /** Gives the connection up, and opens another after a pause. */
  replace(cause: unknown): void {
    if (this.closed) return;
    this.drop();
    this.timer = startBackgroundTimer(() => this.open(), this.pause);
    this.pause = Math.min(this.pause * 2, LONGEST_PAUSE);
    this.events.down(cause);
  }

  close(): void {
    this.closed = true;
    this.drop();
  }

  private listen(): void {
    const failed = (error: unknown): void => {
      if (this.subscriber === subscriber) this.replace(error);
    };
    const subscriber: Subscriber = this.driver.listen(this.channels, {
      failed,
      message: (channel, text) => {
        if (this.subscriber === subscriber) this.events.message(channel, text);
      },
    });
    this.subscriber = subscriber;
    inBackground(0, subscriber.subscribed).then(() => {
      if (this.subscriber !== subscriber) return;
      this.isUp = true;
      this.pause = FIRST_PAUSE;
      this.events.up();
      this.watchClient();
    }, failed);
  }

  /** This connection must not keep a process alive that has closed its own. */
  private watchClient(): void {
    if (this.driver.isShut()) this.replace(new Error(SHUT));
    else this.timer = startBackgroundTimer(() => this.watchClient(), LONGEST_PAUSE);
  }

  private drop(): void {
    const subscriber = this.subscriber;
    this.subscriber = undefined;
    this.isUp = false;
    clearTimeout(this.timer);
    subscriber?.close();
  }
}
