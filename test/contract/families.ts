import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { referenceDir } from './environment.js';

/** The models of python/families.py. Each has a name, title and architecture, and its folders. */
export async function loadFamilies() {
  const root = await referenceDir('families', ['family_tokenizers.py']);
  return JSON.parse(readFileSync(join(root, 'families.json'), 'utf8')).map((family) => ({
    ...family,
    dir: join(root, family.name),
    modelDir: join(root, family.name, 'model'),
  }));
}
