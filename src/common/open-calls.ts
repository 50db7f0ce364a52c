import { AsyncLocalStorage } from 'node:async_hooks';
import { ON_WORKERD } from './runtime.js';

/** Tells the code that a call of a user's function has begun from everyone else's. */
export class OpenCalls<Call> {
  // A socket that a call opens keeps its store for good, so the store is only a token.
  private readonly storage = new AsyncLocalStorage<object | undefined>();
  /** Weak, since on workerd a call whose request has ended is never closed. */
  private readonly open = new WeakMap<object, Call>();
  private count = 0;

  /** The call that began the running code, unless it has ended. */
  get current(): Call | undefined {
    return this.count === 0 ? undefined : this.open.get(this.storage.getStore() as object);
  }

  /** Makes a callback a part of the running code's call, or of none, whoever calls it. */
  bind<Args extends unknown[]>(callback: (...args: Args) => unknown): (...args: Args) => unknown {
    const token = this.count === 0 ? undefined : this.storage.getStore();
    return (...args) =>
      this.count === 0 ? callback(...args) : this.storage.run(token, callback, ...args);
  }

  /** Runs `task` as `call`, which ends when that settles, or with `givenUp` if it hangs. */
  async track<T>(call: Call, task: () => T, givenUp?: Promise<void>): Promise<Awaited<T>> {
    const token = {};
    const close = (): void => {
      // Before Node 24, a storage in use slows every promise of the process. workerd has no `disable`.
      if (this.open.delete(token) && --this.count === 0 && !ON_WORKERD) this.storage.disable();
    };
    this.open.set(token, call);
    this.count++;
    givenUp?.then(close);
    try {
      return await this.storage.run(token, task);
    } finally {
      close();
    }
  }
}
