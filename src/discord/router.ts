import {
  type Interaction,
  MessageFlags,
  RESTJSONErrorCodes,
  type WebhookMessageEditOptions,
  channelMention,
  roleMention,
} from 'discord.js';
import { type Actor, actorOf } from '../operations/actor.js';
import { textFor } from '../operations/shared/admin-notes.js';
import { NotHere } from '../operations/shared/rights.js';
import { Refusal, hasCode, messageOf, sentences, toProblem } from '../support/errors.js';
import { truncate } from '../support/format.js';
import type { Button, Choice, Context, Presentation } from './commands/command.js';
import { BUTTONS, COMMANDS } from './commands/index.js';
import type { BotServices } from './services.js';
import { TEXT_BOX, formView } from './views/form.js';
import { plain } from './views/markup.js';
import { type View, flagsOf, text } from './views/view.js';

/** Discord may deliver an event twice, so this many recent ids are kept to spot duplicates. */
const REMEMBERED_IDS = 1000;

/** Routes each interaction to its handler, and makes sure that it is answered. */
export class Router {
  private readonly underWay = new Set<Promise<void>>();
  private readonly recentIds: string[] = [];
  private stopping = false;

  constructor(private readonly services: BotServices) {}

  receive(interaction: Interaction): void {
    if (interaction.guildId !== this.services.settings.GUILD_ID || this.recentIds.includes(interaction.id)) return;
    if (this.recentIds.push(interaction.id) > REMEMBERED_IDS) this.recentIds.shift();
    const handling = this.route(interaction)
      .catch((error: unknown) => void this.services.log.warn(`Could not answer an interaction: ${messageOf(error)}`))
      .finally(() => this.underWay.delete(handling));
    this.underWay.add(handling);
  }

  /** Finishes the commands under way, and turns new ones away. */
  async stop(): Promise<void> {
    this.stopping = true;
    while (this.underWay.size > 0) await Promise.all(this.underWay);
  }

  private async route(interaction: Interaction): Promise<void> {
    const parts = { services: this.services, actor: this.actorIn(interaction) };
    if (interaction.isChatInputCommand()) {
      const context = { ...parts, interaction };
      const command = COMMANDS.find((it) => it.definition.name === interaction.commandName);
      await this.answer(command ?? {}, context, () => command?.run(interaction.options, context) ?? outdated());
    } else if (interaction.isButton() || (interaction.isModalSubmit() && interaction.isFromMessage())) {
      const context = { ...parts, interaction };
      const [name, ...args] = interaction.customId.split(':');
      const button = BUTTONS.find((it) => it.name === name);
      if (interaction.isModalSubmit()) args.push(interaction.fields.getTextInputValue(TEXT_BOX));
      else if (button?.asks) return acknowledge(interaction.showModal(formView(interaction.customId, button.asks)));
      await this.answer(button ?? {}, context, () => button?.run(args, interaction.message, context) ?? outdated());
    } else if (interaction.isAutocomplete()) {
      const command = COMMANDS.find((it) => it.definition.name === interaction.commandName);
      const choices = await command?.suggest?.(interaction.options, parts);
      await interaction.respond(withinLimits(choices ?? []));
    }
  }

  private async answer(
    rules: Presentation & Pick<Button, 'replacesMessage'>,
    { actor, interaction }: Context,
    run: () => View | Promise<View>,
  ): Promise<void> {
    // The operation will refuse them, which the whole channel need not see.
    const isPublic = rules.public && (actor.isAdmin || !rules.forAdmins);
    const replacesMessage =
      rules.replacesMessage && interaction.isButton() && interaction.message.flags.has(MessageFlags.Ephemeral);
    const options = isPublic ? {} : ({ flags: MessageFlags.Ephemeral } as const);
    await acknowledge(replacesMessage ? interaction.deferUpdate() : interaction.deferReply(options));
    let view;
    try {
      if (this.stopping) throw new Refusal('stopping', 'The bot is shutting down. Try again when it is back.');
      view = await run();
    } catch (error) {
      const problem = toProblem(error);
      const { log, notes, redact } = this.services;
      if (problem.code === 'internal') log.error('A command failed', { error });
      const isPassedOn = !actor.isAdmin && problem.operatorAdvice !== undefined;
      if (isPassedOn)
        notes.add(problem.code, `A request of ${interaction.user.username}'s was refused: ${problem.message}`);
      const shown = problem instanceof NotHere ? whereElse(problem) : plain(redact(textFor(actor, problem)));
      view = text(
        sentences('❌', shown, rules.charges && 'No EXP was charged.', isPassedOn && 'The admins have been told.'),
      );
    }
    // `editReply` would throw after an acknowledgement that only seemed to fail.
    await interaction.webhook.editMessage('@original', toReply(view));
  }

  private actorIn({ user, member }: Interaction): Actor {
    const roles = member?.roles ?? [];
    return actorOf(user.id, Array.isArray(roles) ? roles : [...roles.cache.keys()], this.services.settings);
  }
}

function whereElse({ needs, ids }: NotHere): string {
  return needs === 'role'
    ? `Ordering a job takes the role ${ids.map((id) => roleMention(id)).join(' or ')}. Ask an admin for it.`
    : `Jobs are ordered in ${ids.map((id) => channelMention(id)).join(' or ')}. Ask again there.`;
}

async function acknowledge(deferral: Promise<unknown>): Promise<void> {
  try {
    await deferral;
  } catch (error) {
    // The first try succeeded, but its response was lost and discord.js sent it again.
    if (!hasCode(error, RESTJSONErrorCodes.InteractionHasAlreadyBeenAcknowledged)) throw error;
  }
}

/** discord.js sends an oversized answer unchecked, and Discord then shows none of it. */
function withinLimits(choices: Choice[]): Choice[] {
  const fitting = choices.filter(({ value }) => value.length <= 100).slice(0, 25);
  return fitting.map(({ name, value }) => ({ name: truncate(name, 100), value }));
}

function outdated(): never {
  throw new Refusal('outdated', 'That is from another version of the bot. Type / to see its commands.');
}

function toReply(view: View): WebhookMessageEditOptions {
  const { content, embeds, components = [] } = view;
  const files = view.files?.map(({ name, data }) => ({ name, attachment: data }));
  return { content, embeds, components, files, flags: flagsOf(view) };
}
