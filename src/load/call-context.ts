import { attempt, KeyloaderError } from '../common/errors.js';
import { isPlainObject } from '../common/objects.js';
import type { View } from './view.js';
import type { Views } from './views.js';

/**
 * A caller's context, from its read or write until the end of the call that this causes. Its owner
 * may change it meanwhile, to another tenant or into a transaction. What the call then gives is
 * not that of the view's scope, and must not be shared.
 */
export class CallContext {
  /** As of the last check. */
  changed = false;
  private readonly asItWas: object | undefined;

  constructor(
    private readonly views: Views,
    private readonly view: View,
  ) {
    const { context } = view;
    if (views.settings.scope !== undefined && isPlainObject(context))
      this.asItWas = attempt(() => copyOf(context));
  }

  /** Asks `scope` and `bypass` again. Gives whether they have ever answered otherwise. */
  check(): boolean {
    this.changed ||= !this.views.stillHolds(this.view);
    return this.changed;
  }

  /** Checks, and gives a call that is about to be made a `context` of the caller's scope. */
  provide(call: { context: unknown }): void {
    const { view } = this;
    call.context = view.context;
    if (!this.check() || !this.views.hasLeftScope(view)) return;
    const context = this.asItWas;
    if (context !== undefined && !this.views.hasLeftScope({ ...view, context })) {
      call.context = context;
      return;
    }
    // A function that goes by `call.scope` alone is still right.
    const refuse = (): never => {
      throw new KeyloaderError(
        'NO_SCOPE',
        `${this.views.settings.name}: the context was changed to another scope before its batch was sent. ` +
          'Give each scope a context object of its own.',
      );
    };
    Object.defineProperty(call, 'context', { get: refuse });
  }
}

/** It runs no getter, which might make a connection. A proxy's traps may throw. */
function copyOf(context: object): object {
  return Object.create(Object.getPrototypeOf(context), Object.getOwnPropertyDescriptors(context));
}
