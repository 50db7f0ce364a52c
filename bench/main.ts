import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { ENTRANT_NAMES } from './application/contenders/index.js';
import { CONTENDER_NAMES } from './contenders/index.js';
import { ROOT } from './harness/bundle.js';
import { drawChart } from './harness/chart.js';
import { type Options, parseOptions, usage } from './harness/options.js';
import { hardware, type Panel, toMarkdown } from './harness/report.js';
import { runSuite, type Suite } from './harness/suite.js';
import { READER_NAMES } from './lists/readers.js';
import { SHARER_NAMES } from './lists/sharers.js';
import { SUITES } from './suites/index.js';

const CHART = join(ROOT, 'docs', 'benchmarks.svg');
const NAMES = {
  suites: Object.keys(SUITES),
  contenders: [
    ...new Set([...CONTENDER_NAMES, ...ENTRANT_NAMES, ...READER_NAMES, ...SHARER_NAMES]),
  ],
};

async function main(): Promise<void> {
  const options = parseOptions(process.argv.slice(2), NAMES);
  if (options.help) return console.log(usage(NAMES));
  if (options.quick) console.log('A quick run: its figures and verdicts mean nothing.\n');

  // So that servers are stopped, and the schema on DATABASE_URL is dropped.
  const interruption = new AbortController();
  for (const event of ['SIGINT', 'SIGTERM']) process.on(event, () => interruption.abort());
  const { signal } = interruption;

  const panels: Panel[] = [];
  const failed: string[] = [];
  for (const name of options.suites) {
    const progress = (text: string) =>
      console.error(`[${process.uptime().toFixed().padStart(3)} s] ${name}: ${text}`);
    try {
      const report = await runSuite(name, SUITES[name] as Suite, options, progress, signal);
      console.log(toMarkdown(report));
      if (report.panel !== undefined) panels.push(report.panel);
    } catch (error) {
      if (signal.aborted) break;
      // The remaining suites are still worth their minutes.
      console.error(error);
      failed.push(name);
    }
  }

  if (signal.aborted) throw new Error('Interrupted.');

  const path = options.chart ?? (isFull(options) && failed.length === 0 ? CHART : undefined);
  if (path !== undefined) saveChart(path, panels);
  if (failed.length > 0) throw new Error(`These suites failed: ${failed.join(', ')}.`);
}

/** Only such a run may replace the published chart unasked. */
function isFull({ suites, only, quick, nodeFlags, fromSource }: Options): boolean {
  const altered = quick || fromSource || only.length > 0 || nodeFlags.length > 0;
  return !altered && suites.length === NAMES.suites.length;
}

function saveChart(path: string, panels: readonly Panel[]): void {
  if (panels.length === 0) {
    console.error('No chart was drawn: it shows the suites warm and postgres.');
    return;
  }
  writeFileSync(path, drawChart(panels, hardware()));
  console.error(`Drew ${path}`);
}

main().catch((error: Error) => {
  console.error(error.message);
  process.exitCode = 1;
});
