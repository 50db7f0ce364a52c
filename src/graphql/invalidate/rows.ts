import { defaultTypeResolver, type GraphQLAbstractType, type GraphQLResolveInfo } from 'graphql';
import { listIn, memberOf, valuesIn } from '../mutation/results.js';
import type { Fork, ResultPath, Trail } from './path.js';

interface TypedRow {
  readonly type: string;
  readonly row: unknown;
}

/** Finds the rows at a path of a mutation's result. Rejects if it cannot tell what they are. */
export function rowFinder({ path, trail, isOptional }: ResultPath) {
  return async (result: unknown, context: unknown, info: GraphQLResolveInfo) => {
    let hasFailure = false;
    const noteFailure = (): void => {
      hasFailure = true;
    };

    const below = async (held: unknown, way: Trail): Promise<TypedRow[]> => {
      const values = await valuesIn(held, noteFailure);
      return (await Promise.all(values.map((value) => follow(value, way)))).flat();
    };

    const follow = async (value: unknown, way: Trail): Promise<TypedRow[]> => {
      if (typeof value === 'function') {
        throw new Error('The result has a function in place of a value. Return what it gives.');
      }
      if ('type' in way) return [{ type: way.type, row: value }];
      if ('members' in way) {
        const member = way.members.get(await typeOf(value, way, context, info));
        return member === undefined ? [] : follow(value, member);
      }
      const holder: object = Object(value);
      const held = way.isList ? await listIn(holder, way.property) : memberOf(holder, way.property);
      if (held !== undefined || way.isOptional || isOptional) return below(held, way.next);
      throw new Error(
        `The resolver's result has no row at "${path}", and no other resolver is run to find one. ` +
          'Return the row there, or null if nothing was written, or name the entity with type and arg.',
      );
    };

    const rows = await below(result, trail);
    return { rows, hasFailure };
  };
}

async function typeOf(
  value: unknown,
  fork: Fork,
  context: unknown,
  info: GraphQLResolveInfo,
): Promise<string> {
  const abstract = info.schema.getType(fork.abstract) as GraphQLAbstractType;
  const name = await (abstract.resolveType ?? defaultTypeResolver)(value, context, info, abstract);
  const member = info.schema.getPossibleTypes(abstract).find((type) => type.name === name);
  if (member !== undefined) return member.name;
  throw new Error(`${fork.abstract} gave no type for the result. Mend its resolveType.`);
}
