import { isLeafType } from 'graphql';
import { dataProperty, isPlainObject, pathReader } from '../../common/objects.js';
import type { KeyReader, ReaderOf } from '../key-reader.js';
import { badUserInput, blameClient, clientDecoder, isAbsent } from '../key-values.js';
import type { Resolver } from '../schema/site.js';
import type { Part, ReferencePlan } from './plan.js';

type Representation = Readonly<Record<string, unknown>>;

/** Reads by whichever `@key` its parent, a representation, has. */
export function referenceResolver(type: string, plan: ReferencePlan, readerOf: ReaderOf): Resolver {
  const choices = plan.keys.map(({ key, parts }) => ({
    reader: key && readerOf(key.name, 'client'),
    readers: parts.map(({ path }) => pathReader(path)),
    decoders: parts.map((part) => partDecoder(type, part)),
  }));
  const expected = plan.keys.map(({ parts }) => parts.map(({ path }) => path).join(' with '));

  return async (representation, _args, context, info) => {
    for (const { reader, readers, decoders } of choices) {
      const sent = readers.map((read) => read(representation));
      if (sent.some(isAbsent)) continue;
      // What a subgraph does for a type with no reference resolver.
      if (reader === undefined) return representation;
      const parts = decoders.map((decodePart, position) => decodePart(sent[position]));
      const value = reader.key.composite ? parts : parts[0];
      const row = await reader.one(value, context, info);
      return row && withRequired(reader, row, representation as Representation, plan.required);
    }
    throw badUserInput(`A reference to ${type} has no key: give ${expected.join(', or ')}.`);
  };
}

/** A representation is raw JSON, so a Date or an enum in it has yet to become what a row holds. */
function partDecoder(entity: string, { path, type, foreignKey }: Part): (sent: unknown) => unknown {
  const decode = foreignKey && clientDecoder(foreignKey);
  return (sent) => {
    let value: unknown;
    try {
      value = isLeafType(type) ? type.parseValue(sent) : sent;
    } catch (error) {
      throw badUserInput(`A reference to ${entity} has a ${path} that is no ${type}.`, error);
    }
    try {
      return decode ? decode(value) : value;
    } catch (error) {
      throw blameClient(error);
    }
  };
}

/** The row must not take one reference's values, so those go on a copy. */
function withRequired(
  reader: KeyReader,
  row: object,
  representation: Representation,
  names: readonly string[],
) {
  const sent = names.filter((name) => representation[name] !== undefined);
  if (sent.length === 0) return row;
  const values = Object.fromEntries(
    sent.map((name) => [name, merged(Reflect.get(row, name), representation[name])]),
  );
  return reader.copyWith(row, values);
}

/** `@requires(fields: "item { price }")` sends a part of what the row has as its `item`. */
function merged(own: unknown, sent: unknown): unknown {
  if (Array.isArray(own) && Array.isArray(sent) && own.length === sent.length)
    return sent.map((item, at) => merged(own[at], item));
  if (!(isPlainObject(own) && isPlainObject(sent))) return sent;
  const parts = Object.entries(sent).map(([name, part]) => [
    name,
    merged(dataProperty(own, name), part),
  ]);
  return { ...own, ...Object.fromEntries(parts) };
}
