// W4A16 with llm-compressor's example settings, and with each of ours added, as docs/mlx-and-vllm.md describes.
import { readFile, writeFile } from 'node:fs/promises';
import { Command } from 'commander';
import { execa } from 'execa';
import { z } from 'zod';
import { copySideFiles } from '../../src/formats/folder/output.js';
import { recipesFor } from '../../src/formats/request.js';
import { requestFor } from '../../src/formats/vllm/engine.js';
import { packagePath } from '../../src/support/package.js';
import { type Side, compareSides, pathFlag } from './folder-quants.js';

const flags = z
  .object({
    model: pathFlag,
    python: pathFlag,
    evaluation: pathFlag,
    calibration: pathFlag,
    tokens: z.string(),
    rows: z.coerce.number(),
  })
  .parse(
    new Command('bench:vllm')
      .requiredOption('--model <dir>', 'the source')
      .requiredOption('--python <path>', 'the one that has llm-compressor')
      .requiredOption('--evaluation <file>', 'the text that all are measured on')
      .option(
        '--calibration <file>',
        'the text that all are calibrated on',
        packagePath('assets/calibration/prose.txt'),
      )
      .option('--rows <count>', 'the rows of 512 tokens to take from it', '16')
      .option('--tokens <count>', 'the tokens to measure on', '4096')
      .parse()
      .opts(),
  );

const TUNINGS = {
  "llm-compressor's example": { damping: 0.01, observer: null, shrinks_sinks: false },
  'with more damping': { damping: 0.1, observer: null, shrinks_sinks: false },
  'and sinks scaled down': { damping: 0.1, observer: null, shrinks_sinks: true },
  'and scales by squared error': { damping: 0.1, observer: 'memoryless_mse', shrinks_sinks: true },
};

const sides = Object.entries(TUNINGS).map(([name, tuning]): Side => ({
  name,
  async make(outDir) {
    const [textPath, requestPath] = [`${outDir}.text`, `${outDir}.request`];
    await writeFile(textPath, JSON.stringify({ text: await readFile(flags.calibration, 'utf8'), conversations: [] }));
    for (const recipe of recipesFor({ format: 'vllm', bpw: 'W4A16' })) {
      const request = await requestFor(
        { recipe: { ...recipe, calRows: flags.rows }, sourceDir: flags.model, outDir },
        textPath,
      );
      await writeFile(requestPath, JSON.stringify({ ...request, tuning }));
    }
    await execa(flags.python, ['-B', packagePath('scripts/python/compress.py'), requestPath, `${outDir}.answer`]);
    await copySideFiles({ sourceDir: flags.model, outDir });
    return outDir;
  },
}));

await compareSides(flags.model, sides, {
  EVAL_TEXT_FILE: flags.evaluation,
  MEASURE_TOKENS: flags.tokens,
  LLM_COMPRESSOR_PYTHON: flags.python,
});
