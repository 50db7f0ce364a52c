export { redisTier } from './tier.js';
export type { RedisTier, RedisTierOptions } from './types.js';
