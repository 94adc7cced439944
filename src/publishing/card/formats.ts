import type { Format } from '../../formats/recipe.js';
import { codeBlock } from '../../support/markdown.js';

/** The variant that a card's commands are written for. Each value is safe in a shell and in YAML. */
export interface Usage {
  /** Missing for a folder, which has nothing to download. */
  repo: string | undefined;
  branch: string | undefined;
  /** Whether anyone can fetch it from huggingface.co. */
  isOpen: boolean;
  /** The name of its repo or folder. */
  home: string;
  label: string;
  /** The first of the GGUF `files`, from which llama.cpp finds any other shards. */
  file: string;
  files: string[];
  context: number;
}

interface FormatText {
  /** The Hub's `library_name`. */
  library: string;
  runsOn: string;
  download: (usage: Usage & { repo: string }) => string[];
  /** Markdown, by the name of the program. */
  setups: Record<string, (usage: Usage) => string[]>;
}

export const FORMAT_TEXTS: Record<Format, FormatText> = {
  exl3: {
    library: 'exllamav3',
    runsOn: 'EXL3 runs on NVIDIA GPUs, with [ExLlamaV3](https://github.com/turboderp-org/exllamav3).',
    download: downloadFolder,
    setups: { TabbyAPI: tabbyApi, 'text-generation-webui': (usage) => webUi(usage, 'ExLlamav3') },
  },
  exl2: {
    library: 'exllamav2',
    runsOn: 'EXL2 runs on GPUs, with [ExLlamaV2](https://github.com/turboderp-org/exllamav2).',
    download: downloadFolder,
    setups: { TabbyAPI: tabbyApi, 'text-generation-webui': (usage) => webUi(usage, 'ExLlamav2') },
  },
  gguf: {
    library: 'gguf',
    runsOn:
      'GGUF runs on CPUs and GPUs, with [llama.cpp](https://github.com/ggml-org/llama.cpp) and what is built on it.',
    download: ({ repo, files }) => [`hf download ${repo}`, ...files, '--local-dir .'],
    setups: { 'llama-server': llamaServer, 'llama-swap': llamaSwap, Ollama: ollama },
  },
};

/** Over several lines, so that a phone shows most of it. */
export function command(parts: string[]): string {
  return codeBlock('sh', parts.join(' \\\n  '));
}

function downloadFolder({ repo, branch, home }: Usage & { repo: string }): string[] {
  return [`hf download ${repo}`, ...(branch === undefined ? [] : [`--revision ${branch}`]), `--local-dir ${home}`];
}

function tabbyApi({ home, context }: Usage): string[] {
  // It takes a cache only in whole pages.
  const cacheSize = Math.ceil(context / 256) * 256;
  return [
    "Put the model's folder in `models/`, and this in `config.yml`:",
    codeBlock('yaml', 'model:', `  model_name: ${home}`, `  max_seq_len: ${context}`, `  cache_size: ${cacheSize}`),
  ];
}

function webUi({ home, context }: Usage, loader: string): string[] {
  return [
    "Put the model's folder in `user_data/models/`, then run:",
    command(['python server.py', `--model ${home}`, `--loader ${loader}`, `--ctx-size ${context}`]),
  ];
}

function llamaServer(usage: Usage): string[] {
  const lead = `In the folder that holds ${usage.files.length > 1 ? 'all the shards' : 'the file'}:`;
  return [lead, command(['llama-server', ...serverFlags(usage)])];
}

function llamaSwap(usage: Usage): string[] {
  const lines = ['llama-server --port ${PORT}', ...serverFlags(usage)].map((line) => `      ${line}`);
  return [
    'Add this to `config.yaml`, and start llama-swap in that folder:',
    codeBlock('yaml', 'models:', `  "${stemOf(usage.file)}":`, '    cmd: |', ...lines),
  ];
}

function serverFlags({ file, context }: Usage): string[] {
  return [`--model ${file}`, `--ctx-size ${context}`, '--n-gpu-layers 999', '--jinja'];
}

function ollama({ repo, isOpen, label, file, files }: Usage): string[] {
  const stem = stemOf(file);
  const name = stem.toLowerCase().slice(-80).replace(/^\W+/, '');
  const create = [`echo 'FROM ./${stem}.gguf' > Modelfile`, `ollama create ${name}`, `ollama run ${name}`];
  if (files.length > 1) {
    const merge = command(['llama-gguf-split --merge', file, `${stem}.gguf`]);
    return [
      "Ollama needs one file, so join the shards with llama.cpp's tool first:",
      merge,
      codeBlock('sh', ...create),
    ];
  }
  if (repo && isOpen) return ['Ollama fetches the file itself:', command(['ollama run', `hf.co/${repo}:${label}`])];
  return [codeBlock('sh', ...create)];
}

function stemOf(file: string): string {
  return file.replace(/(-\d{5}-of-\d{5})?\.gguf$/, '');
}
