export const FULL = {
  sizes: { teams: 25, users: 500, posts: 2000, tags: 50 },
  plan: { warmUp: 2000, measured: 5000, rounds: 10 },
  /** For processor time, which counts V8's compiler until that has settled. */
  longPlan: { warmUp: 10_000, measured: 20_000, rounds: 20 },
  single: 2000,
  fleetWrites: 150,
};

const QUICK_PLAN = { warmUp: 20, measured: 200, rounds: 2 };

export const QUICK = {
  sizes: { teams: 5, users: 20, posts: 40, tags: 8 },
  plan: QUICK_PLAN,
  longPlan: QUICK_PLAN,
  single: 40,
  fleetWrites: 30,
};
