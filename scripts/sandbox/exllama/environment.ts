import { copyFile, mkdir, writeFile } from 'node:fs/promises';
import { join } from 'node:path';

const CORPUS = ['c4', 'code', 'multilingual', 'technical', 'tiny', 'wiki'];

/** Gives a copy of the stand-in checkout what `doctor` looks for: torch, the extension and the calibration corpus. */
export async function addEnvironment(root: string): Promise<void> {
  // Kept under another name, or mypy would take it for the real torch.
  await copyFile(new URL('packages/stand_in_torch.py', import.meta.url), join(root, 'torch.py'));
  await writeFile(join(root, 'exllamav3_ext.py'), '');
  const corpusDir = join(root, 'exllamav3/conversion/standard_cal_data');
  await mkdir(corpusDir, { recursive: true });
  await Promise.all(CORPUS.map((name) => writeFile(join(corpusDir, `${name}.utf8`), 'Stand-in text.\n')));
}
