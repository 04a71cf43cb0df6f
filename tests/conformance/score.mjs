// Reads the suite's results on stdin, and judges each test as the suite does.
import { readFileSync } from 'node:fs'
import { determineTestResult } from 'http-cache-tests/lib/display.mjs'
import suites from 'http-cache-tests/tests/index.mjs'

const results = JSON.parse(readFileSync(0, 'utf8'))
const passed = determineTestResult([{ tests: [{ id: 'x' }] }], 'x', { x: true })

console.log(JSON.stringify(suites.flatMap(suite => suite.tests).filter(test => !test.browser_only).map(test => ({
  id: test.id,
  kind: test.kind ?? 'required',
  passed: determineTestResult(suites, test.id, results) === passed,
  detail: String(results[test.id])
}))))
