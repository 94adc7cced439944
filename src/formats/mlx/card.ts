import { command } from '../../support/markdown.js';
import { downloadFolder, modelArgument } from '../folder/card.js';
import type { CardText, RunSettings, Usage } from '../format.js';

const CACHE_BITS = { q8_0: 8, q4_0: 4 };

export const card: CardText = {
  library: 'mlx',
  runsOn: 'MLX runs on Macs with Apple silicon, with [mlx-lm](https://github.com/ml-explore/mlx-lm) or LM Studio.',
  download: downloadFolder,
  flags: serverFlags,
  run: (usage) => [
    downloadFolder(usage).join(' '),
    [`mlx_lm.server --model ./${usage.home}`, ...usage.flags].join(' '),
  ],
  setups: { 'mlx-lm': mlxLm, 'LM Studio': lmStudio },
};

/** The server has no limit on the context, and would keep a cache for each of several conversations. */
function serverFlags({ cache }: RunSettings): string[] {
  return [
    '--prompt-cache-size 1',
    ...(cache === 'f16' ? [] : [`--kv-bits ${CACHE_BITS[cache]}`, '--quantized-kv-start 0']),
  ];
}

function mlxLm(usage: Usage): string[] {
  const model = `--model ${modelArgument(usage)}`;
  return [
    "After `pip install mlx-lm`, chat in the terminal, or serve OpenAI's protocol:",
    command(['mlx_lm.chat', model]),
    command(['mlx_lm.server', model, ...serverFlags(usage.run)]),
  ];
}

function lmStudio({ repo, branch, isOpen, home }: Usage): string[] {
  if (repo && isOpen && branch === undefined) return [`Search for \`${repo}\` in LM Studio on a Mac, and download it.`];
  return [`Put the files in \`~/.lmstudio/models/local/${home}/\`, and they appear under My Models.`];
}
