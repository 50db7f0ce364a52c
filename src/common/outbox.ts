/**
 * Holds notifications until the change that caused them is complete, so that a listener sees a
 * consistent container and may change it. What a listener causes is delivered after the rest.
 */
export class Outbox<T> {
  readonly #deliver: (item: T) => void;
  #items: T[] = [];
  #flushing = false;

  /** `deliver` must not throw. */
  constructor(deliver: (item: T) => void) {
    this.#deliver = deliver;
  }

  add(item: T): void {
    this.#items.push(item);
  }

  flush(): void {
    if (this.#items.length === 0 || this.#flushing) return;
    this.#flushing = true;
    while (this.#items.length > 0) {
      const items = this.#items;
      this.#items = [];
      for (const item of items) this.#deliver(item);
    }
    this.#flushing = false;
  }
}
