import { ApplicationCommandOptionType as OptionType } from 'discord.js';
import { z } from 'zod';
import { text } from './message-rules.js';

const name = z
  .string()
  .regex(/^[-_'\p{L}\p{N}]{1,32}$/u)
  .refine((value) => value === value.toLowerCase(), 'Must be lower case');

export const choicesSchema = z
  .array(z.object({ name: text(1, 100), value: z.union([text(0, 100), z.number()]) }))
  .max(25);

const optionSchema = z.object({
  type: z.enum(OptionType),
  name,
  description: text(1, 100),
  required: z.boolean().nullish(),
  autocomplete: z.boolean().nullish(),
  choices: choicesSchema.nullish(),
  min_value: z.number().nullish(),
  max_value: z.number().nullish(),
  min_length: z.int().min(0).max(6000).nullish(),
  max_length: z.int().min(1).max(6000).nullish(),
  get options() {
    return z.array(optionSchema).nullish();
  },
});

const commandSchema = z.looseObject({
  name,
  description: text(1, 100),
  options: z.array(optionSchema).nullish(),
  default_member_permissions: z.string().regex(/^\d+$/).nullish(),
});

export type Choice = z.infer<typeof choicesSchema>[number];
export type Option = z.infer<typeof optionSchema>;
export type Command = z.infer<typeof commandSchema> & { id: string };

export const commandListSchema = z
  .array(commandSchema)
  .max(100)
  .superRefine((commands, context) => {
    if (hasRepeats(commands)) context.addIssue('A command name is repeated');
    for (const command of commands) {
      if (lengthOf(command) > 8000) context.addIssue(`/${command.name} holds more than 8000 characters`);
      for (const breach of breaches(command.options ?? [])) context.addIssue(`/${command.name}: ${breach}`);
    }
  });

export function isSubcommand({ type }: Option): boolean {
  return type === OptionType.Subcommand || type === OptionType.SubcommandGroup;
}

function* breaches(options: Option[]): Generator<string> {
  if (options.length > 25) yield 'more than 25 options';
  if (hasRepeats(options)) yield 'an option name is repeated';
  if (options.some(isSubcommand) && !options.every(isSubcommand)) yield 'subcommands are mixed with options';
  for (const [index, option] of options.entries()) {
    if (option.required && index > 0 && !options[index - 1]?.required) {
      yield `required option ${option.name} follows an optional one`;
    }
    if (option.autocomplete && option.choices?.length) yield `${option.name} has both choices and autocomplete`;
    yield* breaches(option.options ?? []);
  }
}

function hasRepeats(items: { name: string }[]): boolean {
  return new Set(items.map((item) => item.name)).size < items.length;
}

function lengthOf(part: Pick<Option, 'name' | 'description' | 'options' | 'choices'>): number {
  const choices = (part.choices ?? []).map((choice) => `${choice.name}${choice.value}`);
  const own = [part.name, part.description, ...choices].join('').length;
  return (part.options ?? []).reduce((sum, option) => sum + lengthOf(option), own);
}
