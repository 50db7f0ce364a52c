// Reads with oversized input, each beside a good read, and prints what became of them.
import { createCache } from 'keyloader';

const users = createCache({
  name: 'User',
  scope: (context) => context ?? 'all',
  keys: {
    id: true,
    email: { ignoreCase: true },
    pair: { fields: ['a', 'b'] },
    team: { unique: false },
  },
  load: async (values) => values.map((id) => ({ id })),
});

const huge = 'x'.repeat(10_000_000);
const nest = (wrap, levels) => new Array(levels).fill(0).reduce((inner) => wrap(inner), 1);
const cyclic = {};
cyclic.self = cyclic;
const withArgs = (args) => ['id', 1, { args }];

const reads = {
  text: ['id', huge],
  folded: ['email', huge],
  part: ['pair', [1, huge]],
  bytes: ['id', Buffer.from(huge)],
  bigint: ['id', 1n << 80_000_000n],
  scope: ['id', 1, { context: huge }],
  hugeText: withArgs({ huge }),
  hugeName: withArgs({ [huge]: 1 }),
  hugeBigint: withArgs({ number: 1n << 80_000_000n }),
  longArray: withArgs({ items: new Array(4_000_000_000) }),
  deepObject: withArgs(nest((inner) => ({ inner }), 100_000)),
  deepArray: withArgs({ items: nest((inner) => [inner], 100_000) }),
  doubling: withArgs(nest((inner) => ({ a: inner, b: inner }), 31)),
  cyclic: withArgs(cyclic),
  cyclicFilter: ['team', 1, { filter: cyclic }],
};

async function main() {
  const outcomes = {};
  for (const [at, [name, read]] of Object.entries(reads).entries()) {
    const [error, row] = await Promise.all([
      users.get(...read).catch((thrown) => thrown),
      users.get('id', at),
    ]);
    outcomes[name] = {
      code: error?.code,
      short: error?.message?.length < 200,
      beside: row.id === at,
    };
  }
  console.log(JSON.stringify(outcomes));
}

main();
