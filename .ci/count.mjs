// Prints the closing line of a CI run, from the files that its steps left in a folder:
// <step>.json is a vitest report, and <step>.failed says that the step did not succeed.
import { readdirSync, readFileSync } from 'node:fs';
import { join, parse } from 'node:path';

const folder = process.argv[2];
const files = readdirSync(folder).map((name) => parse(name));
const failures = new Map(files.filter(({ ext }) => ext === '.failed').map(({ name }) => [name, 1]));

let passed = 0;
for (const { name, base } of files.filter(({ ext }) => ext === '.json')) {
  const report = readReport(join(folder, base));
  passed += report.numPassedTests;
  for (const file of report.testResults ?? []) printFailures(name, file);
  // A file that cannot load, or an unhandled error, fails a run without failing any test.
  if (!report.success || report.numPassedTests === 0) {
    failures.set(name, Math.max(report.numFailedTests, 1));
  }
}

const failed = [...failures.values()].reduce((sum, count) => sum + count, 0);
if (failed > 0) console.log(`\nFailed steps: ${[...failures.keys()].join(', ')}`);
console.log(`${passed} passed, ${failed} failed`);
process.exitCode = failed === 0 ? 0 : 1;

/** Again at the end, since a long log is often cut. */
function printFailures(step, { name, status, message, assertionResults }) {
  const failed = assertionResults.filter((test) => test.status === 'failed');
  if (status === 'failed' && failed.length === 0) console.log(`\n${step}: ${name}\n${message}`);
  for (const { fullName, failureMessages } of failed.slice(0, 5))
    console.log(`\n${step}: ${name}: ${fullName}\n${failureMessages[0].slice(0, 600)}`);
}

function readReport(path) {
  try {
    return JSON.parse(readFileSync(path, 'utf8'));
  } catch {
    // The run was killed as it wrote.
    return { success: false, numPassedTests: 0, numFailedTests: 0 };
  }
}
