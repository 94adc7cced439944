import { command } from '../../support/markdown.js';
import { downloadFolder, modelArgument } from '../folder/card.js';
import type { CardText, RunSettings, Usage } from '../format.js';
import { vllmTypeOf } from './types.js';

export const card: CardText = {
  library: 'transformers',
  runsOn:
    'These are compressed-tensors checkpoints, which [vLLM](https://github.com/vllm-project/vllm) serves on GPUs.',
  download: downloadFolder,
  flags: serverFlags,
  run: ({ repo, branch, flags }) => [
    [`vllm serve ${repo}`, ...(branch === undefined ? [] : [`--revision ${branch}`]), ...flags].join(' '),
  ],
  setups: { vLLM: serve },
};

function serverFlags({ context, cache }: RunSettings): string[] {
  return [`--max-model-len ${context}`, ...(cache === 'f16' ? [] : ['--kv-cache-dtype fp8'])];
}

function serve(usage: Usage): string[] {
  return [
    `${usage.label} runs on ${vllmTypeOf(usage).hardware}.`,
    command([`vllm serve ${modelArgument(usage)}`, ...serverFlags(usage.run)]),
  ];
}
