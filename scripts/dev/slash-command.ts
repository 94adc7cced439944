import { ApplicationCommandOptionType as OptionType } from 'discord.js';
import type { Values } from '../sandbox/discord/command-input.js';
import type { Command, Option } from '../sandbox/discord/command-rules.js';
import type { Member } from '../sandbox/discord/index.js';

/** Reads a line such as `/quant url:acme/Sample bpw:4, 5 hq:true`. A value runs up to the next option's name. */
export function parseSlashCommand(
  line: string,
  commands: Command[],
  memberNamed: (name: string) => Member,
): { name: string; values: Values } {
  const [name = '', ...words] = line.slice(1).split(/\s+/);
  const command = commands.find((it) => it.name === name);
  if (!command) throw new Error(`The bot has no /${name}. Type help for its commands.`);
  const options = command.options ?? [];

  const given: { option: Option; words: string[] }[] = [];
  for (const word of words) {
    const option = options.find((it) => word.startsWith(`${it.name}:`));
    const current = given.at(-1);
    if (option) given.push({ option, words: [word.slice(option.name.length + 1)] });
    else if (current) current.words.push(word);
    else throw new Error(`"${word}" is not an option of /${name}. Write name:value, or type help for the names.`);
  }
  const values = given.map(
    ({ option, words }) => [option.name, valueOf(option, words.join(' ').trim(), memberNamed)] as const,
  );
  return { name, values: Object.fromEntries(values) };
}

/** Text that does not fit the option's type stays text, which the local Discord then rejects by name. */
function valueOf({ type }: Option, text: string, memberNamed: (name: string) => Member): Values[string] {
  if (type === OptionType.User) return memberNamed(text);
  if (type === OptionType.Boolean && /^(true|false)$/i.test(text)) return text.toLowerCase() === 'true';
  const isNumeric = type === OptionType.Integer || type === OptionType.Number;
  return isNumeric && /^-?\d+(\.\d+)?$/.test(text) ? Number(text) : text;
}
