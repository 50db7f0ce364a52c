import type { Mark } from '../memory/marks.js';

export interface Channels {
  readonly invalidations: string;
  /** One tier's own. */
  readonly heartbeats: string;
}

/** A moment in one type's history. Clocks of different epochs cannot be compared. */
export interface Position {
  readonly epoch: string;
  readonly clock: number;
}

/** A position as one number, which grows from epoch to epoch as well. */
export function rankOf({ epoch, clock }: Position): number {
  return Number(epoch) + clock;
}

/** What the sender writes. Redis puts the format number and the position before it. */
export interface MessageBody {
  readonly type: string;
  readonly shape: string;
  /** Names one cache in one process. */
  readonly sender: string;
  /** None in a heartbeat. */
  readonly marks: readonly Mark[];
  /** In a heartbeat: when it was sent, by the sender's own clock. */
  readonly sentAt?: number;
}

export type Message = Position & MessageBody;

const HEAD = /^1 (\d{1,20}) (\d{1,15}) /;

/** Undefined for a message that is corrupt, or of a format that this release does not know. */
export function parseMessage(text: string): Message | undefined {
  const [head, epoch, clock] = HEAD.exec(text) ?? [];
  if (head === undefined || epoch === undefined) return undefined;
  try {
    const { type, shape, sender, marks, sentAt } = JSON.parse(text.slice(head.length));
    const named = [type, shape, sender].every((name) => typeof name === 'string');
    if (!named || !marks.every(isMark)) return undefined;
    const message = { epoch, clock: Number(clock), type, shape, sender, marks };
    return Number.isFinite(sentAt) ? { ...message, sentAt } : message;
  } catch {
    return undefined;
  }
}

function isMark(mark: unknown): boolean {
  if (!Array.isArray(mark)) return false;
  const [kind, key, id] = mark;
  if (kind === 'all') return mark.length === 1;
  if (typeof key !== 'string') return false;
  if (kind === 'answers' || kind === 'filtered') return mark.length === 2;
  const isId = typeof id === 'string' || Number.isInteger(id);
  return (kind === 'rows' || kind === 'lists') && isId && mark.length === 3;
}
