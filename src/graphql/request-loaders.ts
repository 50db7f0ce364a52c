import { attached } from '../common/attached.js';
import { ensure, isObject } from '../common/objects.js';

/** Makes the `loaders` object of each request, at the cost of one small object until it is used. */
export class RequestLoaders {
  /** Has a getter for each type, which leaves its result on the object that it was read from. */
  private readonly prototype: object = {};
  private readonly requests = attached<object, { readonly context: unknown }>();
  private readonly byContext = attached<object, object>();

  constructor(private readonly create: (type: string, context: unknown) => object) {}

  addType(type: string): void {
    if (Object.hasOwn(this.prototype, type)) return;
    const create = (loaders: object): object =>
      this.create(type, this.requests.get(loaders)?.context);
    Object.defineProperty(this.prototype, type, {
      enumerable: true,
      get(this: object) {
        const value = create(this);
        Object.defineProperty(this, type, { value, enumerable: true });
        return value;
      },
    });
  }

  /** The same object each time for one context, so that what one resolver primes the next finds. */
  of(context: unknown): object {
    const make = (): object => {
      const loaders: object = Object.create(this.prototype);
      this.requests.set(loaders, { context });
      return loaders;
    };
    return isObject(context) ? ensure(this.byContext, context, make) : make();
  }

  made(value: unknown): boolean {
    return isObject(value) && this.requests.get(value) !== undefined;
  }
}
