import { vi } from 'vitest';
import { settle } from './async.js';

/** Moves the fake clock on, letting the batches go that are due before and after. */
export async function elapse(ms) {
  await settle();
  await vi.advanceTimersByTimeAsync(ms);
  await settle();
}
