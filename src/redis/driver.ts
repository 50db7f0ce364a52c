import { createHash } from 'node:crypto';
import { toError } from '../common/errors.js';
import { SCRIPT } from './script.js';

/** A connection of the tier's own, which is given up at its first failure. */
export interface Subscriber {
  readonly subscribed: Promise<unknown>;
  close(): void;
}

export interface SubscriberEvents {
  message(channel: string, text: string): void;
  failed(error: unknown): void;
}

/** The little that the tier needs of a client, with the differences between clients taken out. */
export interface Driver {
  readonly isCluster: boolean;
  /** Whether its owner has closed the client, or has yet to connect it. */
  isShut(): boolean;
  /** Calls the script. */
  run(keys: string[], args: string[]): Promise<unknown>;
  listen(channels: string[], events: SubscriberEvents): Subscriber;
}

export interface Emitter {
  on(event: string, listener: (...args: never[]) => void): unknown;
  off(event: string, listener: (...args: never[]) => void): unknown;
}

const SHA = createHash('sha1').update(SCRIPT).digest('hex');

/** Redis forgets scripts when it restarts, and each node of a cluster learns them on its own. */
export async function runScript(
  bySha: (sha: string) => Promise<unknown>,
  inFull: (script: string) => Promise<unknown>,
): Promise<unknown> {
  try {
    return await bySha(SHA);
  } catch (error) {
    if (says(error, /^NOSCRIPT/)) return inFull(SCRIPT);
    throw error;
  }
}

export function says(error: unknown, pattern: RegExp): boolean {
  return pattern.test(toError(error).message);
}

export function connectionClosed(): Error {
  return new Error('The connection closed.');
}
