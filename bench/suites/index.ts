import type { Suite } from '../harness/suite.js';
import { anyLoader } from './any-loader.js';
import { application } from './application.js';
import { feed } from './feed.js';
import { feedCosts } from './feed-costs.js';
import { feedWrites } from './feed-writes.js';
import { hitRatio } from './hit-ratio.js';
import { listsCold, listsWarm } from './lists.js';
import { loaderHits } from './loader-hits.js';
import { memory } from './memory.js';
import { mercurius } from './mercurius.js';
import { miss, missWide } from './miss.js';
import { mutations } from './mutations.js';
import { postgres } from './postgres.js';
import { redis } from './redis.js';
import { refresh } from './refresh.js';
import { scaling } from './scaling.js';
import { warm, warmJit, warmJitTenants, warmTenants } from './warm.js';
import { writeBehind } from './write-behind.js';

export const SUITES: Readonly<Record<string, Suite>> = {
  warm,
  'warm-jit': warmJit,
  'warm-tenants': warmTenants,
  'warm-jit-tenants': warmJitTenants,
  postgres,
  mutations,
  application,
  feed,
  'any-loader': anyLoader,
  mercurius,
  'feed-costs': feedCosts,
  'feed-writes': feedWrites,
  miss,
  'miss-wide': missWide,
  'lists-warm': listsWarm,
  'lists-cold': listsCold,
  'loader-hits': loaderHits,
  'hit-ratio': hitRatio,
  memory,
  scaling,
  refresh,
  'write-behind': writeBehind,
  redis,
};
