import { AsyncLocalStorage } from 'node:async_hooks';
import type { Writer } from '../types.js';

/** Tells the writer's own code from everyone else's, so that it is never made to wait for itself. */
export class WriterCalls {
  /** The writer, to be called in place of the one given. */
  readonly writer: Writer;
  readonly #storage = new AsyncLocalStorage<symbol>();
  readonly #open = new Set<symbol | undefined>();

  constructor(writer: Writer) {
    this.writer = {
      save: (entities, call) => this.#run(() => writer.save(entities, call)),
      remove: (values, call) => this.#run(() => writer.remove(values, call)),
    };
  }

  /** Whether the running code was begun by a call that has yet to end. */
  get isInside(): boolean {
    return this.#open.has(this.#storage.getStore());
  }

  async #run<T>(task: () => T): Promise<Awaited<T>> {
    const call = Symbol();
    this.#open.add(call);
    try {
      return await this.#storage.run(call, task);
    } finally {
      this.#open.delete(call);
      // Before Node 24, a storage in use slows every promise of the process.
      if (this.#open.size === 0) this.#storage.disable();
    }
  }
}
