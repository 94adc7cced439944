import { codeBlock, command } from '../../support/markdown.js';
import { downloadFolder } from '../folder/card.js';
import type { CardText, RunSettings, Usage } from '../format.js';

const CACHE_MODES = { q8_0: 'Q8', q4_0: 'Q4' };

export function exllamaCard(version: 2 | 3, hardware: string): CardText {
  const library = `exllamav${version}`;
  return {
    library,
    runsOn: `EXL${version} runs on ${hardware}, with [ExLlamaV${version}](https://github.com/turboderp-org/${library}).`,
    download: downloadFolder,
    flags: (run) => Object.entries(tabbySettings(run)).map(([key, value]) => `--${key.replaceAll('_', '-')} ${value}`),
    run: (usage) => [
      "# In TabbyAPI's folder",
      downloadFolder({ ...usage, home: `models/${usage.home}` }).join(' '),
      [`python main.py --model-name ${usage.home}`, ...usage.flags].join(' '),
    ],
    setups: { TabbyAPI: tabbyApi, 'text-generation-webui': (usage) => webUi(usage, `ExLlamav${version}`) },
  };
}

function tabbySettings({ context, cache }: RunSettings): Record<string, string | number> {
  // It takes a cache only in whole pages.
  const sizes = { max_seq_len: context, cache_size: Math.ceil(context / 256) * 256 };
  return cache === 'f16' ? sizes : { ...sizes, cache_mode: CACHE_MODES[cache] };
}

function tabbyApi({ home, run }: Usage): string[] {
  const settings = Object.entries({ model_name: home, ...tabbySettings(run) }).map(
    ([key, value]) => `  ${key}: ${value}`,
  );
  return ["Put the model's folder in `models/`, and this in `config.yml`:", codeBlock('yaml', 'model:', ...settings)];
}

function webUi({ home, run: { context, cache } }: Usage, loader: string): string[] {
  const cacheType = cache === 'f16' ? [] : [`--cache-type ${CACHE_MODES[cache].toLowerCase()}`];
  return [
    "Put the model's folder in `user_data/models/`, then run:",
    command(['python server.py', `--model ${home}`, `--loader ${loader}`, `--ctx-size ${context}`, ...cacheType]),
  ];
}
