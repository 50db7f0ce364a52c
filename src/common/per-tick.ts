import { afterTick } from './time.js';

let filled: PerTick<unknown>[] = [];

/** A value that is forgotten at the end of the tick, and so may hold a request's context. */
export class PerTick<Value> {
  value: Value | undefined = undefined;

  constructor(private readonly create?: () => Value) {}

  /** The value, which is made if this tick has none yet. */
  ensure(): Value {
    return this.value ?? this.set(this.create?.() as Value);
  }

  set(value: Value): Value {
    if (this.value === undefined && filled.push(this) === 1) afterTick(forgetAll);
    this.value = value;
    return value;
  }
}

function forgetAll(): void {
  for (const each of filled) each.value = undefined;
  filled = [];
}
