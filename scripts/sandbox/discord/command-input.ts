import { ApplicationCommandOptionType as OptionType, ApplicationCommandType } from 'discord.js';
import { isSubcommand, type Option } from './command-rules.js';
import type { Member } from './records.js';
import { wireMembership, wireUser } from './wire.js';
import type { World } from './world.js';

type Value = string | number | boolean | Member;
export type Values = Record<string, Value | undefined>;

interface Typing {
  /** The option being typed, for autocomplete. The others may then be missing. */
  focused?: string;
  /** Sends what the real client would hold back, as one with a stale command list can. */
  unchecked?: boolean;
}

/** An interaction's `data` for a command line such as `quant` or `cache prune`, checked as Discord's client does. */
export function commandData(world: World, line: string, values: Values, typing: Typing): object {
  const [name, ...path] = line.split(' ');
  const command = [...world.commands.values()].flat().find((candidate) => candidate.name === name);
  const declared = path.reduce(
    (options, step) => {
      const subcommand = options?.find((option) => option.name === step && isSubcommand(option));
      return subcommand && (subcommand.options ?? []);
    },
    command && (command.options ?? []),
  );
  const { focused } = typing;
  const given = Object.entries(focused ? { ...values, [focused]: values[focused] ?? '' } : values).filter(
    (entry): entry is [string, Value] => entry[1] !== undefined,
  );
  const objection = typing.unchecked ? undefined : objections(declared, new Map(given), focused).next().value;
  if (objection) throw new Error(`Discord's client would not send /${line}: ${objection}.`);

  const leaves = given.map(([key, value]) => {
    const type = declared?.find((option) => option.name === key)?.type ?? typeOf(value);
    const sent = typeof value === 'object' ? value.id : value;
    return key === focused ? { name: key, type, value: String(sent), focused: true } : { name: key, type, value: sent };
  });
  const options = path.reduceRight<object[]>(
    (inner, step, depth) => [
      {
        name: step,
        type: depth < path.length - 1 ? OptionType.SubcommandGroup : OptionType.Subcommand,
        options: inner,
      },
    ],
    leaves,
  );
  const members = given.map(([, value]) => value).filter((value) => typeof value === 'object');
  const resolved = {
    users: Object.fromEntries(members.map((member) => [member.id, wireUser(world, member)])),
    members: Object.fromEntries(members.map((member) => [member.id, wireMembership(member)])),
  };
  return {
    id: command?.id ?? world.clock.snowflake(),
    type: ApplicationCommandType.ChatInput,
    name,
    options,
    resolved,
  };
}

function* objections(
  declared: Option[] | undefined,
  given: Map<string, Value>,
  focused?: string,
): Generator<string, undefined> {
  if (!declared) {
    yield 'it is not registered';
    return;
  }
  if (declared.some(isSubcommand)) yield 'it needs a subcommand';
  for (const { name, required } of declared) if (required && !focused && !given.has(name)) yield `${name} is required`;
  for (const [name, value] of given) {
    const option = declared.find((candidate) => candidate.name === name);
    if (!option) yield `it has no option ${name}`;
    else if (name !== focused) yield* valueObjections(option, value);
    else if (!option.autocomplete) yield `${name} has no autocomplete`;
  }
}

function* valueObjections(option: Option, value: Value): Generator<string, undefined> {
  const { name, type, choices } = option;
  const widened = type === OptionType.Number && typeof value === 'number';
  if (!widened && typeOf(value) !== type) yield `${name} must be of type ${OptionType[type]}`;
  if (choices?.length && !choices.some((choice) => choice.value === value)) {
    yield `${name} must be one of ${choices.map((choice) => choice.value).join(', ')}`;
  }
  if (typeof value === 'number') {
    const [min, max] = [option.min_value ?? -(2 ** 53), option.max_value ?? 2 ** 53];
    if (!(value >= min && value <= max)) yield `${name} must be from ${min} to ${max}`;
  } else if (typeof value === 'string') {
    const [min, max] = [option.min_length ?? 1, option.max_length ?? 6000];
    if (value.length < min || value.length > max) yield `${name} must be ${min} to ${max} characters long`;
  }
}

function typeOf(value: Value): OptionType {
  if (typeof value === 'number') return Number.isInteger(value) ? OptionType.Integer : OptionType.Number;
  if (typeof value === 'string') return OptionType.String;
  return typeof value === 'boolean' ? OptionType.Boolean : OptionType.User;
}
