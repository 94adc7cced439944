import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { contractPath, referenceDir } from './environment.js';

/** The models of python/families.py. Each has a name, title and architecture, and its folders. */
export async function loadFamilies() {
  const root = await referenceDir('families', ['family_tokenizers.py']);
  return JSON.parse(readFileSync(join(root, 'families.json'), 'utf8')).map((family) => ({
    ...family,
    dir: join(root, family.name),
    modelDir: join(root, family.name, 'model'),
  }));
}

/** A format's column of the table in docs/formats.md, by each family's title. */
export function documentedFamilies(format) {
  const lines = readFileSync(contractPath('../../docs/formats.md'), 'utf8').split('\n');
  const start = lines.findIndex((line) => line.startsWith('| Family'));
  const table = lines.slice(start, lines.indexOf('', start));
  const [heading, , ...rows] = table.map((line) => line.split('|').map((cell) => cell.trim()));
  return new Map(rows.map((row) => [row[1], row[heading.indexOf(format)]]));
}
