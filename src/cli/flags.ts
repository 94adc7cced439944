import { type Command, InvalidArgumentError, Option as Flag } from 'commander';
import { DEFAULT_FORMAT, FORMAT_NAMES } from '../formats/index.js';
import { type Option, spell } from '../formats/option.js';
import {
  DEFAULT_BITRATE,
  RECIPE_OPTIONS,
  type RecipeChoices,
  impliedFormat,
  preferredFormat,
} from '../formats/request.js';
import { CACHE_TYPES, namesMachine } from '../formats/run/setup.js';
import type { Limits } from '../preflight/fit.js';

/** The flags that `quant` and `plan` share. */
export type RequestFlags = Partial<RecipeChoices> & Limits & { format: string; base?: string };

export function withRequest(command: Command): Command {
  const isDefault = (name: string): boolean => command.getOptionValueSource(name) === 'default';
  const addToList = (text: string, before: string): string => (isDefault('bpw') ? text : `${before} ${text}`);
  command
    .hook('preAction', () => {
      const implied = isDefault('format') && impliedFormat(command.opts());
      if (isDefault('format')) command.setOptionValue('preferredFormat', preferredFormat(command.opts()));
      if (implied) command.setOptionValueWithSource('format', implied, 'implied');
      // The machine then chooses the bitrate.
      if (isDefault('bpw') && namesMachine(command.opts()))
        command.setOptionValueWithSource('bpw', undefined, 'implied');
    })
    .argument('<model>', 'a Hub id, a link or a local folder')
    .option('--bpw <list>', 'bitrates such as 4,5.5, types such as Q4_K_M, usual or all', addToList, DEFAULT_BITRATE)
    .addOption(new Flag('--size <size>', 'the best variant of at most this size, such as 7.5GB').conflicts('bpw'))
    .addOption(
      new Flag('--vram <GiB>', 'the best variant that runs in this much memory').argParser(positive).conflicts('bpw'),
    )
    .option('--ram <GiB>', 'the RAM in which layers or experts may stay; alone, for a machine with no GPU', positive)
    .option('--mac <GiB>', "a Mac's memory, in place of --vram and --ram", positive)
    .option('--base <model>', 'the base of a LoRA adapter, in place of the one that its config names')
    .option('--context <tokens>', 'the context that VRAM figures allow for', wholeNumber);
  return withOptions(command, [
    {
      name: 'cache',
      description: 'the type of the KV cache that VRAM figures allow for',
      type: 'string',
      choices: CACHE_TYPES,
    },
    { name: 'format', description: 'what to make', type: 'string', choices: FORMAT_NAMES, default: DEFAULT_FORMAT },
    ...RECIPE_OPTIONS,
  ]);
}

export function withOptions(command: Command, options: readonly Option[]): Command {
  for (const option of options) {
    const value = { boolean: '', integer: ' <number>', number: ' <number>', string: ' <value>' }[option.type];
    const description = option.description.replace(/^[A-Z](?=[a-z])/, (it) => it.toLowerCase());
    const flag = new Flag(`--${spell(option, '-')}${value}`, description).default(option.default);
    if (option.type === 'integer') flag.argParser(wholeNumber);
    if (option.type === 'number') flag.argParser(decimal);
    if (option.type === 'string' && option.choices) {
      const check = flag.choices(option.choices).parseArg?.bind(flag);
      flag.argParser((text, previous) => check?.(text.toLowerCase(), previous));
    }
    command.addOption(flag);
  }
  return command;
}

export function wholeNumber(text: string): number {
  if (!/^\d{1,9}$/.test(text) || Number(text) === 0) throw new InvalidArgumentError('Give a whole number above 0.');
  return Number(text);
}

export function portNumber(text: string): number {
  if (!/^\d{1,5}$/.test(text) || Number(text) > 65_535) throw new InvalidArgumentError('Give a port from 0 to 65535.');
  return Number(text);
}

function decimal(text: string): number {
  if (!/^\d{1,9}(\.\d+)?$/.test(text) || Number(text) === 0)
    throw new InvalidArgumentError('Give a number above 0, such as 6 or 3.5.');
  return Number(text);
}

function positive(text: string): number {
  const number = Number(/^(\d{1,5}(?:\.\d+)?)\s*(?:gi?b?)?$/i.exec(text.trim())?.[1]);
  if (!(number > 0)) throw new InvalidArgumentError('Give a number of GiB above 0, such as 12.');
  return number;
}
