import { fixed, spread, times } from '../harness/report.js';
import { describePlan, QUICK_PLAN } from '../harness/rounds.js';
import { chosen, type Suite } from '../harness/suite.js';
import { SHARER_NAMES } from '../lists/sharers.js';
import { ALL_READERS, type ReaderName, timeLists, WARM_PLAN } from './lists.js';

const LENGTH = 100;

export const loaderHits: Suite = async (run) => {
  const plan = run.options.quick ? QUICK_PLAN : WARM_PLAN;
  const names = chosen(run, ['dataloader', 'dataloader-shared', 'drop-in', ...SHARER_NAMES]);
  const estimate = await timeLists(run, plan, names, { length: LENGTH, isWarm: true });
  const ratio = (a: ReaderName, b: ReaderName) => estimate((round) => round(a) / round(b));

  return {
    title: "A shared loader's hit, with no keys and with perRequest",
    table: [
      ['Contender', 'ns per value', "Time over DataLoader's", 'Spread', 'Over keys alone'],
      ...names.map((name) => [
        name === 'drop-in' ? 'Keys' : ALL_READERS[name].label,
        fixed(estimate((round) => round(name) * 1e6).value),
        times(ratio(name, 'dataloader').value),
        spread(ratio(name, 'dataloader')),
        times(ratio(name, 'drop-in').value),
      ]),
    ],
    notes: [
      `Each request makes a loader, and loads ${LENGTH} posts by id. The lines below DataLoader's ` +
        'are keyloader/dataloader with `shared`, on a cache that holds every row and has no feed. ' +
        'DataLoader per request reads an instant source. No request reads a row twice, so with ' +
        '`perRequest` every hit makes an object. The model only assigns the columns to an ' +
        "instance: an ORM's own constructor comes on top.",
      describePlan(plan),
    ],
    targets: [],
  };
};
