import { codeBlock, command } from '../../support/markdown.js';
import type { CardText, Usage } from '../format.js';

export function exllamaCard(version: 2 | 3, hardware: string): CardText {
  const library = `exllamav${version}`;
  return {
    library,
    runsOn: `EXL${version} runs on ${hardware}, with [ExLlamaV${version}](https://github.com/turboderp-org/${library}).`,
    download: downloadFolder,
    run: (usage) => [
      "# In TabbyAPI's folder",
      downloadFolder({ ...usage, home: `models/${usage.home}` }).join(' '),
      `python main.py --model-name ${usage.home}`,
    ],
    setups: { TabbyAPI: tabbyApi, 'text-generation-webui': (usage) => webUi(usage, `ExLlamav${version}`) },
  };
}

function downloadFolder({ repo, branch, home }: Pick<Usage, 'branch' | 'home'> & { repo: string }): string[] {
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
