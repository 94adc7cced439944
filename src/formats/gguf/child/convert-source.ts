import { rm, stat } from 'node:fs/promises';
import { readFolderFacts } from '../../../model/facts.js';
import { isSinceBoot, unlessMissing } from '../../../support/files.js';
import type { Paths } from '../messages.js';
import { readTokenizerFiles } from '../tokenizer/files.js';
import { writeWhole } from '../../../support/write-whole.js';
import { type ConversionInput, planConversion } from '../convert/conversion.js';
import { writeGguf } from './write-converted.js';

/** Reads the source's headers, and converts it unless that is already done. */
export async function convertSource(
  { name, provenance, sourceDir, converted }: Pick<Paths, 'name' | 'provenance' | 'sourceDir' | 'converted'>,
  onProgress: (fraction: number) => void,
): Promise<Pick<ConversionInput, 'config' | 'tensors'>> {
  const { snapshot, config, tensors } = await readFolderFacts(sourceDir);
  // The file is not flushed, so it is converted again after a reboot.
  const earlier = await unlessMissing(stat(converted));
  if (!earlier || !isSinceBoot(earlier.mtimeMs)) {
    await rm(converted, { force: true });
    const conversion = planConversion({
      name,
      provenance,
      config,
      tensors,
      tokenizer: await readTokenizerFiles(snapshot),
    });
    await writeWhole(converted, (path) => writeGguf(conversion, sourceDir, path, onProgress), { flush: false });
  }
  return { config, tensors };
}
