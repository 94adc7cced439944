import { mkdtemp, rm } from 'node:fs/promises';
import { cpus, tmpdir, totalmem, type } from 'node:os';
import { join } from 'node:path';
import type { Row, Scenario } from './scenario.js';
import { SCENARIOS } from './scenarios/index.js';

const asked = process.argv.slice(2);
const names = SCENARIOS.map(({ name }) => name);
const unknown = asked.filter((name) => !names.includes(name));
if (unknown.length > 0) {
  console.error(`There is no scenario ${unknown.join(', ')}. Choose from: ${names.join(', ')}.`);
  process.exit(2);
}

const rows: Row[] = [];
for (const scenario of SCENARIOS) {
  if (asked.length === 0 || asked.includes(scenario.name)) rows.push(...(await run(scenario)));
}
console.log(`\n${machine()}\n\n${table(rows)}`);

/** A missed target is a result. A scenario that breaks is an error, though the others still run. */
async function run(scenario: Scenario): Promise<Row[]> {
  const dir = await mkdtemp(join(tmpdir(), `quantsmith-bench-${scenario.name}-`));
  try {
    return await scenario.run({ dir, note: (text) => console.error(`${scenario.name}: ${text}`) });
  } catch (error) {
    console.error(`${scenario.name} did not finish:`, error);
    process.exitCode = 1;
    return [];
  } finally {
    await rm(dir, { recursive: true, force: true });
  }
}

function machine(): string {
  const cores = cpus();
  const memory = `${(totalmem() / 2 ** 30).toFixed(0)} GiB`;
  return `${cores.length} x ${cores[0]?.model ?? 'unknown CPU'}, ${memory}, ${type()} ${process.arch}, Node ${process.version}`;
}

function table(rows: Row[]): string {
  return [
    ['Work', 'Quantsmith', 'Beside', 'Target', 'Result'],
    ['---', '---', '---', '---', '---'],
    ...rows.map(({ work, ours, beside, target, met }) => [work, ours, beside, target, met ? 'met' : '**missed**']),
  ]
    .map((cells) => `| ${cells.join(' | ')} |`)
    .join('\n');
}
