import { badOption, checkOptions } from '../common/options.js';
import type { Args } from '../keys/args.js';
import type { Id } from '../keys/id.js';
import type { Key } from '../keys/key.js';
import type { KeyValue } from '../keys/types.js';
import type { Address } from '../memory/address.js';
import type { Answer } from '../memory/entries.js';
import type { FirstRead, Request } from './request.js';
import type { LoadReason, ReadOptions, Source } from './types.js';

/** Everything about a read or a write but the key value: who asks, and what they may share. */
export interface View extends Address {
  readonly scope: KeyValue;
  readonly scopeId: Id;
  /** The canonical texts, which are empty for none. */
  readonly argsText: string;
  readonly filterText: string;
  /** Copies, which their caller cannot change. */
  readonly args: Args | undefined;
  readonly filter: Args | undefined;
  readonly context: unknown;
  readonly request: Request;
  /** Given only where a feed has a say. */
  readonly firstRead: FirstRead | undefined;
  /** Whether the read has waited for a poll, after which later writes are none of its business. */
  readonly hasWaited: boolean;
  /** The GraphQL execution that reads, if any. */
  readonly execution: object | undefined;
  readonly signal: AbortSignal | undefined;
  /** The same, unless it is enough that it had not aborted when this tick's reads began. */
  readonly signalOfHits: AbortSignal | undefined;
  /** For an execution, when it began to read in this tick, unless a test may move the clock. */
  readonly madeAt: number | undefined;
  readonly reason: LoadReason;
  /**
   * `'behind'` shares only a load that has yet to begin, and `'alone'` none of others. `'bypass'`, in a
   * transaction, also reads and stores nothing shared, and neither does an `'audit'`.
   */
  readonly sharing: 'shared' | 'behind' | 'alone' | 'bypass' | 'audit';
  /** False while memory may be missing an invalidation. */
  readonly trustsMemory: boolean;
  /** Whether a cached copy may stand in for a source that fails. */
  readonly fallsBack: boolean;
  /** Whether nobody waits for this read. */
  readonly background: boolean;
  /** The batch function for whose reads alone a load is, since it must wait for no other. */
  readonly isolatedBy: object | undefined;
  readonly loader: LoaderView | undefined;
}

/** A read's options, with what the library's own faces add. */
export interface Read extends ReadOptions {
  readonly loader?: LoaderView | undefined;
  /** What stands for its request, if its context does not. */
  readonly owner?: object | undefined;
  /** The GraphQL execution that reads, which walks its fields without a pause. */
  readonly execution?: object | undefined;
}

/** What a DataLoader adds to its reads. */
export interface LoaderView {
  /** Its own batch function. */
  readonly source: Source | undefined;
  /** That of the request which has made it, and which that function may close over. */
  readonly context: unknown;
  /** What the user has named it, if that sets its answers apart. */
  readonly name: string | undefined;
  /** The journal's clock when it was last cleared: it takes nothing that was loaded before. */
  readonly clearedAt: number | undefined;
}

/** What a context's reads may share, as of one moment. */
export interface Standing {
  readonly scope: unknown;
  readonly bypasses: boolean;
}

export const READ_OPTIONS = ['args', 'filter', 'context', 'signal', 'passthrough'];

/** The view of a read for which memory has turned out to be behind. */
export function behind(view: View): View {
  const sharing = view.sharing === 'shared' ? 'behind' : view.sharing;
  return { ...view, sharing, trustsMemory: false, fallsBack: false };
}

/** The view for a read that joins no load of others. */
export function alone(view: View): View {
  return isOpenToOthers(view) ? { ...view, sharing: 'alone' } : view;
}

/** A loader's part in a load that nobody waits for, which ignores what the loader has cleared. */
export function uncleared(loader: LoaderView | undefined): LoaderView | undefined {
  return loader && { ...loader, clearedAt: undefined };
}

/** Whether other requests may wait for its load. */
export function isOpenToOthers({ sharing }: View): boolean {
  return sharing === 'shared' || sharing === 'behind';
}

export function sharesNothing({ sharing }: View): boolean {
  return sharing === 'bypass' || sharing === 'audit';
}

/** Only AsyncLocalStorage tells the transactions of such reads apart, so they share no batch. */
export function isInUnnamedTransaction({ sharing, context }: View): boolean {
  return sharing === 'bypass' && (context === undefined || context === null);
}

export function takesHits({ reason, sharing, trustsMemory }: View): boolean {
  return reason === 'miss' && sharing !== 'bypass' && trustsMemory;
}

/** Whether the read accepts an answer that the source gave before, from anywhere but memory. */
export function takesCopies({ reason, sharing, loader }: View): boolean {
  return reason !== 'passthrough' && sharing !== 'bypass' && loader?.clearedAt === undefined;
}

const EMPTY_LIST: readonly object[] = Object.freeze([]);

/** An answer as the view's caller expects it. Only a drop-in loader sees "no row" as it was said. */
export function present(view: View, answer: Answer): Answer {
  if (answer || view.loader?.source !== undefined) return answer;
  return answer ?? nothingFor(view.key);
}

/** What a read gives for a key value that no row has. */
export function nothingFor(key: Key): Answer {
  return key.kind === 'list' ? EMPTY_LIST : null;
}

export function checkReadOptions(where: string, read: ReadOptions, known = READ_OPTIONS): void {
  checkOptions(where, read, known);
  const { signal } = read;
  if (signal !== undefined && signal !== null && typeof signal.addEventListener !== 'function') {
    throw badOption(`${where}.signal`, 'an AbortSignal', signal);
  }
}
