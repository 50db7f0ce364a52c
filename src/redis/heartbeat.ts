import { now } from '../common/clock.js';
import { ensure } from '../common/objects.js';
import { startBackgroundTimer, type Timer } from '../common/time.js';
import { inBackground } from '../tier/deadline.js';
import { escapeName } from '../tier/names.js';
import type { Bulletin } from './bulletin.js';
import type { Message } from './message.js';
import type { Receiver } from './receiver.js';

interface HeartbeatParts {
  readonly interval: number;
  readonly isCluster: boolean;
  readonly bulletin: Bulletin;
  /** Whether there is a subscription for a beat to come back by. */
  isListening(): boolean;
  /** A cache's beats do not come back. If Redis has been taking them, the subscription is at fault. */
  silent(cause: unknown, taken: boolean): void;
}

export const SILENT_BEATS = 3;
/** A log expires an hour after its last beat. */
const LONGEST_WAIT = 20 * 60_000;

/** What the heartbeat knows of one cache. */
export class Pulse {
  /** Names the server that has the type's log. Empty if it does not say. */
  server = '';
  /** Since when it has needed a beat of its own, which no other can stand for. */
  recheckSince: number | undefined;
  /** The round of its latest beat, and the others that this beat stands for. */
  round = 0;
  standsFor: readonly Pulse[] = [];
  underWay = 0;
  /** Since it was last heard: the rounds that have passed, and the beats that Redis has taken. */
  silentRounds = 0;
  taken = 0;
  failure: unknown;

  constructor(
    readonly type: string,
    readonly receiver: Receiver,
    /** Sends a beat, and gives the `server`. */
    readonly send: () => Promise<string>,
  ) {}

  countAfresh(): void {
    this.silentRounds = 0;
    this.taken = 0;
    this.failure = undefined;
  }
}

/**
 * Tests the whole way of a tier's messages, by sending its own. It counts beats rather than time,
 * so that a process which was merely busy does not blame the connection.
 *
 * The types of one server share that way, so they take turns, and one's beat stands for the rest.
 * A type gets a beat of its own if the bulletin shows an invalidation that has not come, or if
 * another type has lost a message or a beat.
 */
export class Heartbeat {
  private readonly pulses = new Set<Pulse>();
  private timer: Timer | undefined;
  private round = 0;
  private bulletin: 'read' | 'awaited' | 'failed' = 'read';

  constructor(private readonly parts: HeartbeatParts) {
    this.schedule();
  }

  /** Starts counting afresh, with a beat at once. */
  start(pulse: Pulse): void {
    this.pulses.add(pulse);
    pulse.countAfresh();
    pulse.recheckSince = now();
    this.beat(pulse);
  }

  remove(pulse: Pulse): void {
    this.pulses.delete(pulse);
  }

  recheck(pulse: Pulse): void {
    if (!this.pulses.has(pulse)) return;
    pulse.recheckSince = now();
    if (pulse.underWay === 0) this.beat(pulse);
  }

  echoed(pulse: Pulse, message: Message): void {
    const { sentAt = -Infinity } = message;
    const { standsFor, silentRounds } = pulse;
    pulse.standsFor = [];
    const missed = pulse.receiver.echoed(message);
    if (sentAt >= (pulse.recheckSince ?? Infinity)) pulse.recheckSince = undefined;
    const isSound = !missed && silentRounds <= 1;
    const vouched = standsFor.filter((other) => isSound && isTrusted(other));
    for (const heard of [pulse, ...vouched]) {
      heard.countAfresh();
      heard.receiver.confirm(sentAt);
    }
    if (!isSound) for (const other of standsFor) this.recheck(other);
  }

  stop(): void {
    clearTimeout(this.timer);
  }

  private schedule(): void {
    this.timer = startBackgroundTimer(() => this.tick(), this.parts.interval);
  }

  private tick(): void {
    this.schedule();
    this.round++;
    for (const pulse of this.pulses) this.countRound(pulse);
    if (!this.parts.isListening()) return;
    const groups = this.groups();
    for (const group of groups) {
      const [next] = group.filter(({ underWay }) => underWay === 0).sort(byRound);
      if (next === undefined) continue;
      const others = group.filter((pulse) => pulse !== next);
      this.beat(next, others);
    }
    if (this.bulletin === 'failed' || groups.some((group) => group.length > 1)) this.readBulletin();
  }

  private countRound(pulse: Pulse): void {
    if (pulse.silentRounds++ < SILENT_BEATS) return;
    const cause = pulse.failure ?? new Error(`${SILENT_BEATS} heartbeats did not come back.`);
    const taken = pulse.taken >= SILENT_BEATS;
    if (taken) pulse.taken = 0;
    pulse.receiver.lostTouch(cause);
    this.parts.silent(cause, taken);
  }

  /** The caches that can share a beat. */
  private groups(): Pulse[][] {
    const { interval, isCluster } = this.parts;
    const mayShare = this.bulletin === 'read';
    const groups = new Map<string | Pulse, Pulse[]>();
    for (const pulse of this.pulses) {
      const { server } = pulse;
      const isOverdue = (this.round - pulse.round) * interval > LONGEST_WAIT;
      const shares = mayShare && isTrusted(pulse) && !isOverdue && (server !== '' || !isCluster);
      ensure(groups, shares ? server : pulse, () => []).push(pulse);
    }
    return [...groups.values()];
  }

  private beat(pulse: Pulse, standsFor: readonly Pulse[] = []): void {
    if (!this.parts.isListening()) return;
    const group = [pulse, ...standsFor];
    pulse.round = this.round;
    pulse.standsFor = standsFor;
    pulse.underWay++;
    inBackground(0, pulse.send())
      .then(
        (server) => {
          pulse.server = server;
          for (const each of group) each.taken++;
        },
        (error: unknown) => {
          for (const each of group) each.failure = error;
        },
      )
      .finally(() => pulse.underWay--);
  }

  private recheckAll(): void {
    for (const pulse of this.pulses) this.recheck(pulse);
  }

  private readBulletin(): void {
    this.bulletin = 'awaited';
    inBackground(0, this.parts.bulletin.news()).then(
      (ranks) => {
        this.bulletin = 'read';
        if (ranks === undefined) return this.recheckAll();
        for (const pulse of this.pulses) {
          const rank = ranks.get(escapeName(pulse.type));
          if (rank !== undefined && pulse.receiver.isBefore(rank)) this.recheck(pulse);
        }
      },
      () => {
        this.bulletin = 'failed';
      },
    );
  }
}

function isTrusted({ recheckSince, receiver }: Pulse): boolean {
  return recheckSince === undefined && receiver.inTouch;
}

function byRound(one: Pulse, other: Pulse): number {
  return one.round - other.round;
}
