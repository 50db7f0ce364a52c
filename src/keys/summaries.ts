import { parseDuration } from '../common/duration.js';
import { KeyloaderError } from '../common/errors.js';
import { isPlainObject } from '../common/objects.js';
import { badOption, checkOptions, show, suggest } from '../common/options.js';
import { Key, type SummaryOf } from './key.js';

/** The options that declare summaries, unchecked. */
export interface SummaryOptions {
  readonly aggregates?: unknown;
  readonly connections?: unknown;
}

/** A type's keys, followed by a `Key` for each of its aggregates and connections. */
export function withSummaries(type: string, keys: readonly Key[], options: SummaryOptions): Key[] {
  const readable = [...keys];
  for (const kind of ['aggregate', 'connection'] as const) {
    const { [`${kind}s` as const]: declared = {} } = options;
    if (!isPlainObject(declared)) {
      throw badOption(`${type}: ${kind}s`, 'an object of { per, load } by name', declared);
    }
    for (const [name, declaration] of Object.entries(declared)) {
      const where = `${type}: ${kind}s.${name}`;
      const summary = { kind, ...checkSummary(where, declaration, keys) };
      checkNameIsFree(
        where,
        readable.find((key) => key.name === name),
      );
      readable.push(new Key(type, name, readable.length, optionsOf(summary.per), summary));
    }
  }
  return readable;
}

function checkSummary(
  where: string,
  declaration: unknown,
  keys: readonly Key[],
): { per: Key; ttl: SummaryOf['ttl'] } {
  checkOptions(where, declaration, ['per', 'load', 'ttl']);
  const { per: name, ttl } = declaration as Record<string, unknown>;
  if (typeof name !== 'string') throw badOption(`${where}.per`, `a non-unique key's name`, name);
  const per = keys.find((key) => key.name === name);
  if (per?.unique === false) {
    return { per, ttl: ttl === undefined ? undefined : parseDuration(`${where}.ttl`, ttl) };
  }
  const groups = keys.filter((key) => !key.unique).map((key) => key.name);
  const fix =
    per === undefined && groups.length > 0
      ? suggest(name, groups)
      : 'Declare it on the type whose rows it is about, per a key with unique: false, or with fields: [] for all rows.';
  const problem = per === undefined ? 'is no key of this type' : 'is unique, and so has no groups';
  throw new KeyloaderError('BAD_CONFIG', `${where}.per is ${show(name)}, which ${problem}. ${fix}`);
}

function checkNameIsFree(where: string, holder: Key | undefined): void {
  if (holder === undefined) return;
  throw new KeyloaderError(
    'BAD_CONFIG',
    `${where} has the name of ${holder.isSummary ? 'an aggregate' : 'a key'}, and reads could not tell them apart. Rename one.`,
  );
}

/** A key's `fields` default to its name, which a summary does not share. */
function optionsOf({ options, fields }: Key): Key['options'] {
  return options.extract ? options : { ...options, fields };
}
