export type Method = (this: object, ...args: unknown[]) => unknown;

interface Patch {
  readonly owner: Record<string, Method>;
  readonly name: string;
  readonly original: Method;
  readonly patched: Method;
}

let patches: Patch[] = [];
let isOn = false;

/** Puts `around` in front of a method until `unpatchAll`, on whichever prototype has that. */
export function patch(
  from: object | undefined,
  name: string,
  around: (self: never, original: Method, args: unknown[]) => unknown,
): void {
  const owner = ownerOf(from, name);
  // A test's stand-in for a driver may lack it.
  if (typeof owner?.[name] !== 'function') return;
  isOn = true;
  if (patches.some((each) => each.owner === owner && each.name === name)) return;
  const original = owner[name];
  const patched: Method = function (...args) {
    return isOn ? around(this as never, original, args) : original.apply(this, args);
  };
  owner[name] = patched;
  patches.push({ owner, name, original, patched });
}

function ownerOf(from: object | null | undefined, name: string): Patch['owner'] | undefined {
  if (!from) return undefined;
  if (Object.hasOwn(from, name)) return from as Patch['owner'];
  return ownerOf(Object.getPrototypeOf(from), name);
}

/** A patch that another library has wrapped since stays where it is, and only hands on. */
export function unpatchAll(): void {
  isOn = false;
  const [own, wrapped] = [true, false].map((isOnTop) =>
    patches.filter(({ owner, name, patched }) => (owner[name] === patched) === isOnTop),
  ) as [Patch[], Patch[]];
  for (const { owner, name, original } of own) owner[name] = original;
  patches = wrapped;
}
