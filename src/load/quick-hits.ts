import { type Id, quickIdOf } from '../keys/id.js';
import type { Key } from '../keys/key.js';
import { GLOBAL } from '../memory/address.js';
import type { Access } from '../memory/contents.js';
import type { Answer, Cached } from '../memory/entries.js';
import type { Memory } from '../memory/memory.js';
import type { Stats } from '../memory/stats.js';
import type { Auditor } from './audit.js';
import type { NestedReads } from './nested-reads.js';
import type { LoadSettings } from './types.js';
import type { Views } from './view.js';

interface Parts {
  readonly views: Views;
  readonly nested: NestedReads;
  readonly auditor: Auditor | undefined;
}

/** Undefined for a key whose every read needs more. */
export function quickHitsOf(
  key: Key,
  memory: Memory<LoadSettings>,
  parts: Parts,
): QuickHits | undefined {
  const { scope, bypass, renewOnAccess, blockAfter } = memory.settings;
  if (scope || bypass || renewOnAccess || !key.verbatim) return undefined;
  // Its members may be older than a list is.
  if (!key.unique && blockAfter < Infinity) return undefined;
  const isGuarded = parts.views.isBehind !== undefined || parts.auditor !== undefined;
  return new (isGuarded ? GuardedHits : QuickHits)(key, memory, parts);
}

/**
 * The start of a read that has no options but a context, with all looked up that can be known now. It
 * gives an answer that needs nothing but counting, which is never null, and leaves every other case
 * to `Reader` by giving undefined. A plain Map in front would be faster still, but a second path,
 * with no scope, expiry or invalidation.
 */
export class QuickHits {
  private readonly index: Access['index'];
  private readonly use: Access['use'];
  private readonly calls: NestedReads['calls'];
  private readonly roughlyNow: () => number;
  private readonly refreshAge: number | undefined;
  private readonly stats: Stats;

  constructor(key: Key, { settings, contents, stats }: Memory<LoadSettings>, { nested }: Parts) {
    ({ index: this.index, use: this.use } = contents.accessBy(key));
    this.calls = nested.calls;
    this.roughlyNow = settings.roughlyNow;
    this.refreshAge = settings.refresh?.minAge;
    this.stats = stats;
  }

  /** Takes what `quickIdOf` gives. */
  one(id: Id, context: unknown): Answer {
    const entry = this.index.get(id, GLOBAL);
    if (entry === undefined || this.calls.current !== undefined) return undefined;
    return this.take(entry, this.roughlyNow(), context);
  }

  /** As `one` for each value, in short loops, so that the processor waits for several entries at once. */
  each(values: readonly unknown[], context: unknown): Answer[] {
    const { length } = values;
    // Ids, then entries, then answers.
    const items: Answer[] = new Array(length);
    if (this.calls.current !== undefined) return items;
    const now = this.roughlyNow();
    for (let at = 0; at < length; at++) items[at] = quickIdOf(values[at]);
    for (let at = 0; at < length; at++) items[at] = this.index.get(items[at] as Id, GLOBAL);
    for (let at = 0; at < length; at++) items[at] &&= this.take(items[at] as Cached, now, context);
    return items;
  }

  private take(entry: Cached, now: number, context: unknown): Answer {
    if (entry.expiresAt <= now) return undefined;
    if (this.refreshAge !== undefined && now - entry.loadedAt >= this.refreshAge) return undefined;
    const answer = this.use(entry, now);
    if (answer !== undefined) this.stats.countHit(context);
    return answer;
  }
}

/** For a cache that can fall behind, or audits. Even checks that never run count against what V8 inlines. */
class GuardedHits extends QuickHits {
  constructor(
    key: Key,
    memory: Memory<LoadSettings>,
    private readonly parts: Parts,
  ) {
    super(key, memory, parts);
    // Too large to be compiled into a resolver, which a bound function is not.
    this.one = this.one.bind(this);
  }

  override one(id: Id, context: unknown): Answer {
    const { views, auditor } = this.parts;
    const answer = views.isBehind?.() || auditor?.isDue ? undefined : super.one(id, context);
    if (answer !== undefined) auditor?.skips();
    return answer;
  }

  override each(values: readonly unknown[], context: unknown): Answer[] {
    return [...values].map((value) => this.one(quickIdOf(value), context));
  }
}
