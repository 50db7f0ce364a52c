// Adds up vitest's JSON reports into the closing line of a CI run.
import { readFileSync } from 'node:fs';

let passed = 0;
let failed = 0;
for (const path of process.argv.slice(2)) {
  const report = JSON.parse(readFileSync(path, 'utf8'));
  passed += report.numPassedTests;
  // A file that cannot load, or an unhandled error, fails a run without failing any test.
  failed += report.success ? 0 : Math.max(report.numFailedTests, 1);
}
console.log(`${passed} passed, ${failed} failed`);
process.exitCode = failed === 0 && passed > 0 ? 0 : 1;
