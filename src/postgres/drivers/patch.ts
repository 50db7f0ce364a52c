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
  from: object,
  name: string,
  around: (self: never, original: Method, args: unknown[]) => unknown,
): void {
  let owner = from as Patch['owner'];
  while (!Object.hasOwn(owner, name)) owner = Object.getPrototypeOf(owner);
  isOn = true;
  if (patches.some((each) => each.owner === owner && each.name === name)) return;
  const original = owner[name] as Method;
  const patched: Method = function (...args) {
    return isOn ? around(this as never, original, args) : original.apply(this, args);
  };
  owner[name] = patched;
  patches.push({ owner, name, original, patched });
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
