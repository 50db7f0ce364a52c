import { warn } from '../../common/errors.js';
import { isObject } from '../../common/objects.js';
import { nearest } from '../../common/options.js';
import { afterTick } from '../../common/time.js';

/** So many different parents without the property, and none with it, are taken for a mistake. */
const MAX_PARENTS = 100;
/** The same for a few cached parents, which are read over and over. */
const MAX_READS = 1000;

interface MissingPath {
  readonly path: string;
  readonly steps: readonly string[];
  readonly seen: WeakSet<object>;
  parents: number;
  reads: number;
  /** A path of a near name that a parent has. */
  near?: string | undefined;
}

/** Warns once of a `from` that no parent has. One parent with the property ends the watch. */
export class AbsenceWatch {
  /** Whether there is nothing more to learn from parents. */
  isOver: boolean;
  private missingPaths: MissingPath[];

  constructor(
    private readonly coordinate: string,
    paths: readonly string[],
  ) {
    this.missingPaths = paths.map((path) => ({
      path,
      steps: path.split('.'),
      seen: new WeakSet(),
      parents: 0,
      reads: 0,
    }));
    this.isOver = paths.length === 0;
  }

  note(parent: unknown, hasValue: boolean): void {
    this.missingPaths = hasValue
      ? []
      : this.missingPaths.filter((missing) => this.remains(missing, parent));
    this.isOver = this.missingPaths.length === 0;
  }

  private remains(missing: MissingPath, parent: unknown): boolean {
    const has = presence(parent, missing.steps);
    if (has !== false) return has === undefined;
    const isNew = !(isObject(parent) && missing.seen.has(parent));
    if (isObject(parent)) missing.seen.add(parent);
    // Each verdict waits for the rest of the list, in which a parent may yet have the property.
    const judge = (): void => this.judge(missing);
    if (isNew && missing.near === undefined && missing.parents < MAX_PARENTS) {
      missing.near = nearPath(parent, missing.steps);
      if (missing.near !== undefined) void Promise.resolve().then(judge);
    }
    if (isNew && ++missing.parents === MAX_PARENTS) afterTick(judge);
    if (++missing.reads === MAX_READS) afterTick(judge);
    return true;
  }

  private judge(missing: MissingPath): void {
    if (!this.missingPaths.includes(missing)) return;
    this.missingPaths = [];
    this.isOver = true;
    const { path, near, reads } = missing;
    warn(
      near === undefined
        ? `${this.coordinate}: @cacheLoad gave null ${reads} times, since no parent so far has had ` +
            `"${path}". Select it with the parent, or name the right property in from. ` +
            'If it is optional, make it null where there is no value.'
        : `${this.coordinate}: @cacheLoad gave null, since the parent has no "${path}". ` +
            `It has "${near}": if that is the key value, name it in from.`,
    );
  }
}

/** Undefined if an object on the way is null, which says nothing of what it would hold. */
function presence(holder: unknown, [step, ...rest]: readonly string[]): boolean | undefined {
  if (step === undefined) return true;
  if (!isObject(holder)) return false;
  const value: unknown = Reflect.get(holder, step);
  if (value === undefined && !(step in holder)) return false;
  return rest.length > 0 && (value === null || value === undefined)
    ? undefined
    : presence(value, rest);
}

function nearPath(holder: unknown, [step, ...rest]: readonly string[]): string | undefined {
  if (step === undefined || !isObject(holder)) return undefined;
  if (step in holder) {
    const deeper = nearPath(Reflect.get(holder, step), rest);
    return deeper && `${step}.${deeper}`;
  }
  const names = Object.keys(holder);
  const near = names.find((name) => letters(name) === letters(step)) ?? nearest(step, names);
  return near && [near, ...rest].join('.');
}

function letters(name: string): string {
  return name.replaceAll('_', '').toLowerCase();
}
