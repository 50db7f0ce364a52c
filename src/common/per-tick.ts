import { afterTick } from './time.js';

let filled: TickSlot<unknown>[] = [];

/** Holds a value that is forgotten at the end of the tick, and so may hold a request's context. */
export class TickSlot<Value> {
  value: Value | undefined = undefined;

  set(value: Value): Value {
    if (this.value === undefined && filled.push(this) === 1) afterTick(forgetAll);
    this.value = value;
    return value;
  }
}

/** Such a value, which each tick makes on first use. */
export class PerTick<Value> extends TickSlot<Value> {
  constructor(private readonly create: () => Value) {
    super();
  }

  ensure(): Value {
    return this.value ?? this.set(this.create());
  }
}

function forgetAll(): void {
  for (const each of filled) each.value = undefined;
  filled = [];
}
