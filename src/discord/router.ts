import { type Interaction, MessageFlags, RESTJSONErrorCodes, type WebhookMessageEditOptions } from 'discord.js';
import { Refusal, hasCode, messageOf, toProblem } from '../support/errors.js';
import { truncate } from '../support/format.js';
import { RateLimiter } from './rate-limiter.js';
import type { Button, Choice, Context, Member, Rules } from './commands/command.js';
import { BUTTONS, COMMANDS } from './commands/index.js';
import { ModelSearch } from './model-search.js';
import type { BotServices } from './services.js';
import { forMembers, hasOperatorsHalf } from './views/for-members.js';
import { TEXT_BOX, formView } from './views/form.js';
import { plain } from './views/markup.js';
import { type View, flagsOf, text } from './views/view.js';

/** Discord may deliver an event twice, so this many recent ids are kept to spot duplicates. */
const REMEMBERED_IDS = 1000;

/** Routes each interaction to its handler, and makes sure that it is answered. */
export class Router {
  private readonly allowance: RateLimiter;
  private readonly models: ModelSearch;
  private readonly underWay = new Set<Promise<void>>();
  private readonly recentIds: string[] = [];
  private stopping = false;

  constructor(private readonly services: BotServices) {
    this.allowance = new RateLimiter(services.settings.HUB_COMMANDS_PER_MINUTE);
    this.models = new ModelSearch(services.hub);
  }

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
    const parts = { ...this.services, actor: this.actorOf(interaction) };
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
      const allowed = command?.adminOnly && !parts.actor.isAdmin ? undefined : command;
      const choices = await allowed?.suggest?.(interaction.options, { ...parts, models: this.models });
      await interaction.respond(withinLimits(choices ?? []));
    }
  }

  private async answer(
    rules: Rules & Pick<Button, 'replacesMessage'>,
    { actor, interaction }: Context,
    run: () => View | Promise<View>,
  ): Promise<void> {
    const forbidden = rules.adminOnly && !actor.isAdmin;
    const replacesMessage =
      rules.replacesMessage && interaction.isButton() && interaction.message.flags.has(MessageFlags.Ephemeral);
    const options = rules.public && !forbidden ? {} : ({ flags: MessageFlags.Ephemeral } as const);
    await acknowledge(replacesMessage ? interaction.deferUpdate() : interaction.deferReply(options));
    let view;
    try {
      if (forbidden) throw new Refusal('admin_only', "Only this bot's admins can do that.");
      if (this.stopping) throw new Refusal('stopping', 'The bot is shutting down. Try again when it is back.');
      if (rules.reachesHub && !actor.isAdmin) this.allowance.spend(actor.id);
      view = await run();
    } catch (error) {
      const { code, message } = toProblem(error);
      if (code === 'internal') this.services.log.error('A command failed', { error });
      const isSplit = !actor.isAdmin && hasOperatorsHalf(message);
      if (isSplit) this.services.notes.add(code, `A request of ${interaction.user.username}'s was refused: ${message}`);
      const shown = isSplit ? `${forMembers(message)} The admins have been told.` : message;
      view = text(`❌ ${plain(this.services.redact(shown))}`);
    }
    // `editReply` would throw after an acknowledgement that only seemed to fail.
    await interaction.webhook.editMessage('@original', toReply(view));
  }

  private actorOf({ user, member }: Interaction): Member {
    const { ADMIN_IDS, ADMIN_ROLE_IDS } = this.services.settings;
    const roles = member?.roles ?? [];
    const hasRole = (id: string): boolean => (Array.isArray(roles) ? roles.includes(id) : roles.cache.has(id));
    return { id: user.id, isAdmin: ADMIN_IDS.includes(user.id) || ADMIN_ROLE_IDS.some(hasRole), hasRole };
  }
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
