import { attempt } from './errors.js';

export interface Attached<Owner extends object, Value> {
  get(owner: Owner): Value | undefined;
  /** For an owner that has no value yet. */
  set(owner: Owner, value: Value): void;
}

/** Gives back what it is given, so that a subclass's private fields go on that object. */
class AnyObject {
  constructor(given: object) {
    // biome-ignore lint/correctness/noConstructorReturn: this is the class's one job.
    return given;
  }
}

/**
 * A WeakMap for values that lead back to their key. In a real one such a pair outlives every minor
 * collection, which for a request's context means that all it holds is copied twice, and then waits
 * for a full one. Here the value is a private field of its owner, unless that takes no new fields. So
 * it lives as long as its owner, even if the map is dropped. With a WeakMap, the suite `mercurius`
 * takes a tenth more processor time.
 */
export function attached<Owner extends object, Value>(): Attached<Owner, Value> {
  const ofSealed = new WeakMap<Owner, Value>();
  class Holder extends AnyObject {
    readonly #value: Value;

    constructor(owner: Owner, value: Value) {
      super(owner);
      this.#value = value;
    }

    static get(owner: Owner): Value | undefined {
      return #value in owner ? owner.#value : ofSealed.get(owner);
    }

    static set(owner: Owner, value: Value): void {
      if (attempt(() => Object.isExtensible(owner))) new Holder(owner, value);
      else ofSealed.set(owner, value);
    }
  }
  return Holder;
}
