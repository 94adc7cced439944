import { rm, stat } from 'node:fs/promises';
import { parseModelConfig } from '../../../model/config.js';
import { openFolder } from '../../../model/folder.js';
import { LIMITS } from '../../../model/limits.js';
import { readTensors } from '../../../model/safetensors.js';
import { type Snapshot, readWhole } from '../../../model/source.js';
import { isSinceBoot, unlessMissing } from '../../../support/files.js';
import { readTokenizerFiles } from '../tokenizer/files.js';
import { writeWhole } from '../write-whole.js';
import { type ConversionInput, planConversion } from './conversion.js';
import { writeGguf } from './write.js';

/** Reads the source's headers, and converts it unless that is already done. */
export async function convertSource(
  { name, sourceDir, converted }: { name: string; sourceDir: string; converted: string },
  onProgress: (fraction: number) => void,
): Promise<Pick<ConversionInput, 'config' | 'tensors'>> {
  const { folder, config, tensors } = await readSource(sourceDir);
  // The file is not flushed, so it is converted again after a reboot.
  const earlier = await unlessMissing(stat(converted));
  if (!earlier || !isSinceBoot(earlier.mtimeMs)) {
    await rm(converted, { force: true });
    const conversion = planConversion({ name, config, tensors, tokenizer: await readTokenizerFiles(folder) });
    await writeWhole(converted, (path) => writeGguf(conversion, sourceDir, path, onProgress), { flush: false });
  }
  return { config, tensors };
}

export async function readSource(
  dir: string,
): Promise<Pick<ConversionInput, 'config' | 'tensors'> & { folder: Snapshot }> {
  const folder = await openFolder(dir);
  const config = parseModelConfig((await readWhole(folder, 'config.json', LIMITS.configBytes)) ?? Buffer.from('{}'));
  const tensors = [];
  for (const file of folder.files) {
    if (file.path.endsWith('.safetensors')) tensors.push(...(await readTensors(folder, file)));
  }
  return { folder, config, tensors };
}
