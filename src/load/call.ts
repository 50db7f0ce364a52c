import { type Args, snapshot } from '../keys/args.js';
import type { KeyValue } from '../keys/types.js';
import type { CallContext } from './call-context.js';
import type { Asked } from './hooks.js';
import type { NestedReads } from './nested-reads.js';
import type { BatchCall, LoadReason, Source } from './types.js';
import type { View } from './view.js';

/** What a source call needs to know of its load. */
export interface Calling {
  readonly view: View;
  readonly source: Source;
  readonly context: CallContext;
  readonly reads: NestedReads;
  readonly signal: AbortSignal;
  readonly ended: boolean;
}

/** A batch function's second argument. */
export class Call implements BatchCall {
  /**
   * An own property, so that it survives `{ ...call }`. One getter serves all calls: V8 puts a new
   * one in its old generation, where it would hold the whole request until a full collection.
   */
  static readonly #SIGNAL: PropertyDescriptor = {
    enumerable: true,
    get(this: Call): AbortSignal {
      return this.#load.signal;
    },
  };

  readonly by: string;
  readonly args: Args;
  readonly filter: Args;
  readonly scope: KeyValue;
  context: unknown;
  readonly reason: LoadReason;
  declare readonly signal: AbortSignal;
  readonly #load: Calling;

  constructor(load: Calling, asked: readonly Asked[]) {
    const { view } = load;
    this.by = view.key.name;
    this.args = snapshot(view.args) ?? {};
    this.filter = snapshot(view.filter) ?? {};
    this.scope = view.scope;
    load.context.provide(this);
    this.reason = asked.some(({ reason }) => reason === 'miss') ? 'miss' : view.reason;
    this.#load = load;
    Object.defineProperty(this, 'signal', Call.#SIGNAL);
  }
}
