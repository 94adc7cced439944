import { type Interaction, type InteractionEditReplyOptions, MessageFlags } from 'discord.js';
import type { Actor } from '../jobs/queue.js';
import { Refusal, messageOf, toProblem } from '../support/errors.js';
import { Allowance } from './allowance.js';
import type { Context, Rules } from './commands/command.js';
import { BUTTONS, COMMANDS } from './commands/index.js';
import type { Services } from './services.js';
import { plain } from './views/markup.js';
import { type View, text } from './views/view.js';

/** Takes each interaction to its handler, and makes sure that the member hears back. */
export class Router {
  private readonly allowance: Allowance;
  private readonly underWay = new Set<Promise<void>>();

  constructor(private readonly services: Services) {
    this.allowance = new Allowance(services.settings.HUB_COMMANDS_PER_MINUTE);
  }

  receive(interaction: Interaction): void {
    if (interaction.guildId !== this.services.settings.GUILD_ID) return;
    const handling = this.route(interaction)
      .catch((error: unknown) => void this.services.log.warn(`Could not answer an interaction: ${messageOf(error)}`))
      .finally(() => this.underWay.delete(handling));
    this.underWay.add(handling);
  }

  async idle(): Promise<void> {
    await Promise.all(this.underWay);
  }

  private async route(interaction: Interaction): Promise<void> {
    const parts = { ...this.services, actor: this.actorOf(interaction) };
    if (interaction.isChatInputCommand()) {
      const context = { ...parts, interaction };
      const command = COMMANDS.find((it) => it.definition.name === interaction.commandName);
      if (command) await this.answer(command, context, () => command.run(interaction.options, context));
    } else if (interaction.isButton()) {
      const context = { ...parts, interaction };
      const [name, ...args] = interaction.customId.split(':');
      const button = BUTTONS.find((it) => it.name === name);
      if (button) await this.answer(button, context, () => button.run(args, interaction.message, context));
    }
  }

  private async answer(rules: Rules, { actor, interaction }: Context, run: () => View | Promise<View>): Promise<void> {
    const forbidden = rules.adminOnly && !actor.isAdmin;
    // Discord rejects a second acknowledgement, so an event that arrives twice runs once.
    await interaction.deferReply(rules.public && !forbidden ? {} : { flags: MessageFlags.Ephemeral });
    let view;
    try {
      if (forbidden) throw new Refusal('admin_only', "Only this bot's admins can do that.");
      if (rules.reachesHub && !actor.isAdmin) this.allowance.spend(actor.id);
      view = await run();
    } catch (error) {
      const { code, message } = toProblem(error);
      if (code === 'internal') this.services.log.error('A command failed', { error });
      view = text(`❌ ${plain(this.services.redact(message))}`);
    }
    await interaction.editReply(toReply(view));
  }

  private actorOf({ user, member }: Interaction): Actor {
    const { ADMIN_IDS, ADMIN_ROLE_IDS } = this.services.settings;
    const roles = member?.roles ?? [];
    const hasRole = (id: string): boolean => (Array.isArray(roles) ? roles.includes(id) : roles.cache.has(id));
    return { id: user.id, isAdmin: ADMIN_IDS.includes(user.id) || ADMIN_ROLE_IDS.some(hasRole) };
  }
}

function toReply({ content, embeds, components = [], files }: View): InteractionEditReplyOptions {
  return { content, embeds, components, files: files?.map(({ name, data }) => ({ name, attachment: data })) };
}
