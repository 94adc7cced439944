// mlx-lm's own converter, for the families that ours does not read.
import { join } from 'node:path';
import { z } from 'zod';
import { EMBEDDING_TENSOR, ENCODER_TENSOR, HEAD_TENSOR, elementCount } from '../../model/safetensors.js';
import type { SourceFacts } from '../../model/source.js';
import { tallyOf, totalOver } from '../../model/tally.js';
import { runTool } from '../../process/environment.js';
import { Refusal } from '../../support/errors.js';
import { readStateFile, writeDurably } from '../../support/files.js';
import { truncate } from '../../support/format.js';
import { packagePath } from '../../support/package.js';
import type { Estimate } from '../engine.js';
import { copySideFiles, sideBytesOf } from '../folder/output.js';
import { layerOf, partOf } from '../folder/parts.js';
import type { PythonTool } from '../python-tool.js';
import type { Recipe } from '../recipe.js';
import { rehearse } from '../rehearsal.js';
import { type EvalScript, runScript } from '../run-script.js';
import type { Task } from '../task.js';
import { FAVOURED, usualScheme } from './modules.js';
import { WIDTHS, bytesIn, widthWithin } from './schemes.js';

export const MLX_LM: PythonTool = {
  format: 'mlx',
  name: 'mlx-lm',
  version: '0.32.2',
  beside: [process.platform === 'darwin' ? 'mlx==0.32.5' : 'mlx[cpu]==0.32.5'],
  oldestPython: '3.11',
  setting: 'MLX_LM_PYTHON',
  adds: 'MLX quants of families other than Llama, Mistral, Qwen2 and Qwen3',
};

const SCRIPT = 'convert_mlx.py';
const REHEARSAL_TIMEOUT_MS = 120_000;
/** Python, MLX, and a shard that is being gathered. */
const PROCESS_BYTES = 0.5e9;
const SHARD_BYTES = 5 * 2 ** 30;

export async function convertWithMlxLm(task: Task, tool: Pick<EvalScript, 'python' | 'limits'>): Promise<void> {
  const { bits, headBits } = task.recipe;
  const narrow = widthWithin(bits);
  const wide = WIDTHS.find((it) => it > narrow) ?? narrow;
  const widths = {
    narrow,
    wide,
    head: headBits,
    wide_share: (bits - narrow) / Math.max(1, wide - narrow),
    favoured: FAVOURED,
  };
  const request = { action: 'convert', source_dir: task.sourceDir, out_dir: task.outDir, widths } as const;
  await runScript(task, { ...tool, tool: MLX_LM.name, file: SCRIPT }, request, z.null());
  await copySideFiles(task);
}

/** Has mlx-lm load the source's headers, and throws a `Refusal` for what it would stumble over after the download. */
export async function rehearseMlxLm(source: SourceFacts, python: string, workspaceDir: string): Promise<void> {
  async function run({ skeletonDir, workDir }: { skeletonDir: string; workDir: string }): Promise<null> {
    const [requestPath, answerPath] = [join(workDir, 'request.json'), join(workDir, 'answer.json')];
    await writeDurably(requestPath, JSON.stringify({ action: 'rehearse', source_dir: skeletonDir }));
    await runTool(
      python,
      ['-B', packagePath(`scripts/python/${SCRIPT}`), requestPath, answerPath],
      REHEARSAL_TIMEOUT_MS,
    );
    const refused = await readStateFile(answerPath, z.object({ reason: z.string() }));
    if (refused)
      throw new Refusal(
        'unsupported_architecture',
        `This model cannot be converted, as ${truncate(refused.reason, 240)}.`,
      );
    return null;
  }
  await rehearse(source, { converter: `${MLX_LM.name} ${MLX_LM.version}`, schema: z.null(), run }, workspaceDir);
}

/** From the shapes alone. mlx-lm leaves out whatever reads images or sound, and any prediction layers. */
export function estimateUpstream(source: SourceFacts, { bits, headBits }: Recipe): Estimate {
  const { config, snapshot } = source;
  const kept = tallyOf(source).filter(({ name }) => !ENCODER_TENSOR.test(name) && partOf(name, config) !== 'mtp');
  const hasHead = kept.some(({ name }) => HEAD_TENSOR.test(name));
  const weightBytes = totalOver(kept, (tensor) => {
    const isHead = (hasHead ? HEAD_TENSOR : EMBEDDING_TENSOR).test(tensor.name);
    const scheme = usualScheme(tensor, isHead ? headBits : bits);
    return scheme ? bytesIn(scheme, elementCount(tensor)) : tensor.sizeBytes;
  });
  const outputBytes = Math.round(weightBytes + sideBytesOf(snapshot));
  // A layer's experts are stacked before they are rounded, so a layer is held as a whole.
  const held = new Map<number | string, number>();
  for (const { name, count, sizeBytes } of kept) {
    const key = layerOf(name) ?? name;
    held.set(key, (held.get(key) ?? 0) + count * sizeBytes);
  }
  const ramBytes = PROCESS_BYTES + Math.min(outputBytes, SHARD_BYTES) + 2 * Math.max(0, ...held.values());
  return { outputBytes, diskBytes: outputBytes, ramBytes, vramBytes: 0 };
}
