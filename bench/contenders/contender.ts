import type { ApolloServerPlugin } from '@apollo/server';
import type { GraphQLSchema } from 'graphql';
import type { Source } from '../blog/source.js';

/** Every cache holds this many entities of each type; a peer, this many under each key. */
export const CAPACITY = 10_000;

/** Longer than any run: expiry is checked, and never happens. */
export const TTL_MS = 3_600_000;

/** The blog's schema, resolved by one library. */
export interface Contender {
  readonly schema: GraphQLSchema;
  /** Makes the context of one request. */
  context(): object;
  readonly plugins?: ApolloServerPlugin[];
}

/** What an application knows of a request. */
export interface TenantRequest {
  readonly tenantId: string;
  readonly inTransaction: boolean;
  readonly signal: AbortSignal;
}

/** By tenant id. */
export type TenantSources = ReadonlyMap<string, Source>;

/** Answers queries from each tenant's own rows, and shares nothing inside a transaction. */
export interface TenantContender {
  readonly schema: GraphQLSchema;
  context(request: TenantRequest): object;
}

export type MakeContender = (source: Source) => Contender | Promise<Contender>;
