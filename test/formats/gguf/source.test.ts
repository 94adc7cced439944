import { readFileSync, utimesSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { convertSource } from '../../../src/formats/gguf/child/convert-source.js';
import { scratchDir } from '../../helpers/scratch.js';
import { tinyModel } from './fixtures.js';

test('a conversion from before the machine restarted is made again', async () => {
  const places = { name: 'tiny', sourceDir: tinyModel(), converted: join(scratchDir(), 'source.gguf') };
  await convertSource(places, () => {});
  const good = readFileSync(places.converted);
  writeFileSync(places.converted, Buffer.alloc(good.length));
  utimesSync(places.converted, 1, 1);
  await convertSource(places, () => {});
  expect(readFileSync(places.converted).equals(good)).toBe(true);
});
