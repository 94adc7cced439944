// Our MLX quants beside mlx-lm's own, as docs/mlx-and-vllm.md describes.
import { copyFile } from 'node:fs/promises';
import { join } from 'node:path';
import { Command } from 'commander';
import { execa } from 'execa';
import { z } from 'zod';
import { placeIn } from '../../src/support/files.js';
import { packagePath } from '../../src/support/package.js';
import { type Side, compareSides, pathFlag } from './folder-quants.js';

const list = z.string().transform((it) => it.split(',').filter(Boolean));
const flags = z
  .object({
    ...{ model: pathFlag, python: pathFlag, evaluation: pathFlag, calibration: pathFlag.optional() },
    ...{ bits: z.string(), tokens: z.string(), profiles: list, methods: list, minutes: z.coerce.number() },
  })
  .parse(
    new Command('bench:mlx')
      .requiredOption('--model <dir>', 'the source')
      .requiredOption('--python <path>', 'the one that has mlx-lm')
      .requiredOption('--evaluation <file>', 'the text that all are measured on')
      .option('--calibration <file>', 'in place of the built-in text')
      .option('--bits <number>', 'the width to make', '4')
      .option('--tokens <count>', 'the tokens to measure on', '4096')
      .option('--profiles <list>', 'ours', 'fast,auto,quality')
      .option('--methods <list>', "mlx-lm's calibrated methods", 'gptq,awq')
      .option('--minutes <count>', 'how long each of those may take', '20')
      .parse()
      .opts(),
  );

const converted: Side = {
  name: 'mlx_lm.convert',
  async make(out) {
    await execa(flags.python, [
      '-m',
      'mlx_lm',
      'convert',
      '--hf-path',
      flags.model,
      '--mlx-path',
      out,
      '-q',
      '--q-bits',
      flags.bits,
    ]);
    return out;
  },
};
const calibrated = flags.methods.map((method): Side => ({
  name: `mlx_lm.${method}`,
  async make(out) {
    // They would download a text, unless they find one in the home folder.
    const home = `${out}-home`;
    await copyFile(
      flags.calibration ?? packagePath('assets/calibration/prose.txt'),
      await placeIn(home, join('.cache/mlx-lm', 'calibration_v5.txt')),
    );
    const args = ['--model', flags.model, '--mlx-path', out, '--bits', flags.bits, '--num-samples', '8'];
    await execa(flags.python, ['-m', 'mlx_lm', method, ...args], {
      env: { HOME: home, HF_HUB_OFFLINE: '1' },
      timeout: 60_000 * flags.minutes,
    });
    return out;
  },
}));
const ours = flags.profiles.map((profile): Side => ({
  name: `Quantsmith ${profile}`,
  make: (_, quant) => quant('--format', 'mlx', '--bpw', flags.bits, '--profile', profile),
}));

await compareSides(flags.model, [converted, ...calibrated, ...ours], {
  EVAL_TEXT_FILE: flags.evaluation,
  CALIBRATION_TEXT_FILE: flags.calibration,
  MEASURE_TOKENS: flags.tokens,
});
