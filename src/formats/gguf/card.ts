import type { Purpose } from '../../model/purpose.js';
import { codeBlock, command } from '../../support/markdown.js';
import type { CardText, RunSettings, Usage } from '../format.js';
import { isGgufType } from './types.js';

const OLLAMA_NAME_LENGTH = 80;

const MODES = { embedding: '--embeddings', reranker: '--reranking' };
const REQUESTS = {
  embedding: ['curl http://localhost:8080/v1/embeddings', `--json '{"input": "How do tides work?"}'`],
  reranker: [
    'curl http://localhost:8080/v1/rerank',
    `--json '{"query": "How do tides work?", "documents": ["The moon pulls on the sea.", "Bread needs yeast."]}'`,
  ],
};

export const card: CardText = {
  library: 'gguf',
  runsOn:
    'GGUF runs on CPUs and GPUs, with [llama.cpp](https://github.com/ggml-org/llama.cpp) and what is built on it.',
  download: (usage) => [`hf download ${usage.repo}`, ...usage.files, ...projectorsOf(usage), '--local-dir .'],
  flags: runFlags,
  run: ({ repo, file, purpose, flags }) => [
    [
      `llama-server --hf-repo ${repo} --hf-file ${file}`,
      ...(flags.length > 0 ? flags : [purpose ? MODES[purpose.kind] : '--jinja']),
    ].join(' '),
  ],
  setups: { 'llama-server': llamaServer, 'llama-swap': llamaSwap, Ollama: ollama, 'LM Studio': lmStudio },
};

function llamaServer(usage: Usage): string[] {
  const projector = projectorsOf(usage).length > 0 ? ' and the `mmproj` file, which reads images or sound' : '';
  const lead = `In the folder that holds ${usage.files.length > 1 ? 'all the shards' : 'the file'}${projector}:`;
  const request = usage.purpose ? ['Then ask it:', command(REQUESTS[usage.purpose.kind])] : [];
  return [lead, command(['llama-server', ...serverFlags(usage)]), ...request];
}

function llamaSwap(usage: Usage): string[] {
  const lines = ['llama-server --port ${PORT}', ...serverFlags(usage)].map((line) => `      ${line}`);
  return [
    'Add this to `config.yaml`, and start llama-swap in that folder:',
    codeBlock('yaml', 'models:', `  "${stemOf(usage.files[0])}":`, '    cmd: |', ...lines),
  ];
}

/** llama.cpp finds the other shards from the first. */
function serverFlags(usage: Usage): string[] {
  const [file = ''] = usage.files;
  const projector = projectorsOf(usage).map((it) => `--mmproj ${it}`);
  return [`--model ${file}`, ...projector, ...runFlags(usage.run, usage.purpose)];
}

function runFlags({ context, cache, gpuLayers = 999, cpuExpertLayers }: RunSettings, purpose?: Purpose): string[] {
  return [
    `--ctx-size ${context}`,
    `--n-gpu-layers ${gpuLayers}`,
    ...(cpuExpertLayers === undefined ? [] : [`--n-cpu-moe ${cpuExpertLayers}`]),
    ...(cache === 'f16' ? [] : ['--flash-attn on', `--cache-type-k ${cache}`, `--cache-type-v ${cache}`]),
    // A text that is pooled has to fit in one batch. Each further slot has its own sliding window and recurrent state.
    ...(purpose
      ? [MODES[purpose.kind], `--batch-size ${context}`, `--ubatch-size ${context}`]
      : ['--parallel 1', '--jinja']),
  ];
}

function projectorsOf({ companions }: Usage): string[] {
  return companions.filter((it) => it.startsWith('mmproj-'));
}

function ollama(usage: Usage): string[] {
  const { repo = '', isOpen, files, purpose } = usage;
  if (purpose?.kind === 'reranker') return [];
  const prompt = purpose ? " 'How do tides work?'" : '';
  const [file = ''] = files;
  const stem = stemOf(file);
  const name = stem.toLowerCase().slice(-OLLAMA_NAME_LENGTH).replace(/^\W+/, '');
  const create = [
    `echo 'FROM ./${stem}.gguf' > Modelfile`,
    ...projectorsOf(usage).map((it) => `echo 'FROM ./${it}' >> Modelfile`),
    `ollama create ${name}`,
    `ollama run ${name}${prompt}`,
  ];
  if (files.length > 1) {
    const merge = command(['llama-gguf-split --merge', file, `${stem}.gguf`]);
    return [
      "Ollama needs one file, so join the shards with llama.cpp's tool first:",
      merge,
      codeBlock('sh', ...create),
    ];
  }
  const tag = tagOf(usage);
  const isFetched = repo !== '' && isOpen && [tag, ...repo.split('/')].every((it) => it.length <= OLLAMA_NAME_LENGTH);
  if (isFetched) return ['Ollama fetches the file itself:', command(['ollama run', `hf.co/${repo}:${tag}${prompt}`])];
  return [codeBlock('sh', ...create)];
}

/** The Hub takes a standard type or a whole file name. The type will not do if another file has it in its name too. */
function tagOf({ label, files: [file = ''], neighbours }: Usage): string {
  const isShared = neighbours.some((it) => new RegExp(`(?<![A-Z])${label}[.-]`, 'i').test(it));
  return isGgufType(label) && !isShared ? label : file;
}

function lmStudio(usage: Usage): string[] {
  const { repo, isOpen, home, purpose } = usage;
  if (purpose?.kind === 'reranker') return [];
  if (repo && isOpen) return [`Search for \`${repo}\` in LM Studio, and download its \`${tagOf(usage)}\`.`];
  return [`Put the files in \`~/.lmstudio/models/${repo ?? `local/${home}`}/\`, and they appear under My Models.`];
}

function stemOf(file = ''): string {
  return file.replace(/(-\d{5}-of-\d{5})?\.gguf$/, '');
}
