import type { Id } from '../keys/id.js';
import type { Key } from '../keys/key.js';
import { GLOBAL } from '../memory/address.js';
import type { Answer } from '../memory/entries.js';
import type { Memory } from '../memory/memory.js';
import type { Auditor } from './audit.js';
import type { NestedReads } from './nested-reads.js';
import type { LoadSettings } from './types.js';
import type { Views } from './view.js';

/** For an entry with fewer milliseconds than this left, a rough time will not do. */
export const NEAR_EXPIRY = 1000;

/** Takes what `quickIdOf` gives. Undefined unless the read is a plain hit, and never null. */
export type QuickHit = (id: Id | undefined, context: unknown) => Answer;

interface Parts {
  readonly views: Views;
  readonly nested: NestedReads;
  readonly auditor: Auditor | undefined;
}

/**
 * The start of a read that has no options but a context, with all looked up that can be known now. It
 * gives an answer that needs nothing but counting, and leaves every other case to `Reader`. A plain
 * Map in front would be faster still, but a second path, with no scope, expiry or invalidation.
 * Undefined for a key whose every read needs more.
 */
export function quickHitsOf(
  key: Key,
  memory: Memory<LoadSettings>,
  parts: Parts,
): QuickHit | undefined {
  const { settings, contents, stats } = memory;
  const { scope, bypass, renewOnAccess, refresh, blockAfter, roughlyNow } = settings;
  if (scope || bypass || renewOnAccess || !key.verbatim) return undefined;
  // Its members may be older than a list is.
  if (!key.unique && blockAfter < Infinity) return undefined;
  const { nested, auditor } = parts;
  const { isBehind } = parts.views;
  const { index, use } = contents.accessBy(key);
  const refreshAge = refresh?.minAge;
  const hit: QuickHit = (id, context) => {
    const entry = id === undefined ? undefined : index.get(id, GLOBAL);
    if (entry === undefined || nested.caller !== undefined) return undefined;
    const now = roughlyNow();
    if (entry.expiresAt - now < NEAR_EXPIRY) return undefined;
    if (refreshAge !== undefined && now - entry.loadedAt >= refreshAge) return undefined;
    const answer = use(entry, now);
    if (answer !== undefined) stats.countHit(context);
    return answer;
  };
  // Apart, since even checks that never run count against what V8 will inline.
  if (isBehind === undefined && auditor === undefined) return hit;
  return (id, context) => {
    const answer = isBehind?.() || auditor?.isDue ? undefined : hit(id, context);
    if (answer !== undefined) auditor?.skips();
    return answer;
  };
}
