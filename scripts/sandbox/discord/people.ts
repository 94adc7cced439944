import { ComponentType, InteractionType, MessageType } from 'discord.js';
import { defaultChannel, noteActivity } from './channels.js';
import { commandData, type Values } from './command-input.js';
import type { Choice } from './command-rules.js';
import { interact, interactForReply, type Interaction } from './interaction.js';
import { flatten } from './message-rules.js';
import { submissionOf } from './modal.js';
import type { Act, Channel, Member, Message } from './records.js';
import { wireMembership, wireRole, wireUser } from './wire.js';
import type { World } from './world.js';

/** It only ends a wait for what will never come. Beside three other tests, a job takes several times as long as alone. */
export const WAIT_MS = 150_000;

interface Place {
  channelId?: string;
  /** Another server, or null for a DM. */
  guildId?: string | null;
}

/** What the server's members can do. */
export class People {
  constructor(protected readonly world: World) {}

  /** `roles` are role ids; a new one is added to the server. */
  addMember(
    name: string,
    { roles = [], manageGuild = false }: Partial<Pick<Member, 'roles' | 'manageGuild'>> = {},
  ): Member {
    const { world } = this;
    for (const id of roles.filter((role) => !world.roles.has(role))) {
      world.roles.add(id);
      world.dispatch('GUILD_ROLE_CREATE', { guild_id: world.guildId, role: wireRole(world, id) });
    }
    const member = { id: world.clock.snowflake(), name, roles, manageGuild };
    world.members.set(member.id, member);
    return member;
  }

  /** Sends a message and returns its id. Passing that `id` again repeats the event. */
  chat(member: Member, options: Place & { type?: MessageType; bot?: boolean; id?: string } = {}): string {
    const { world } = this;
    const { id = world.clock.snowflake(), type = MessageType.Default, bot = false } = options;
    const channel = this.channelAt(options);
    if (!channel.locked) noteActivity(world, channel);
    if (!world.canSee(channel)) return id;
    world.dispatch('MESSAGE_CREATE', {
      id,
      type,
      channel_id: channel.id,
      author: wireUser(world, member, bot),
      ...(channel.guildId !== null && { guild_id: channel.guildId, member: wireMembership(member) }),
      timestamp: new Date(world.clock.now()).toISOString(),
      // Message Content is a privileged intent, which this application has not been given.
      content: '',
      embeds: [],
      attachments: [],
      components: [],
    });
    return id;
  }

  /** Runs a command, such as `quant` or `cache prune`, and resolves once the bot has given more than a deferral. */
  async command(
    member: Member,
    name: string,
    values: Values = {},
    options: Place & { unchecked?: boolean; timeoutMs?: number } = {},
  ): Promise<Interaction> {
    const data = commandData(this.world, name, values, options);
    const channel = this.channelAt(options);
    const act = { type: InteractionType.ApplicationCommand, label: `/${name}`, member, channel, data };
    return interactForReply(this.world, act, options.timeoutMs ?? WAIT_MS);
  }

  /** Clicks a button. The reply is the clicked message itself if the bot updates that. */
  async click(member: Member, message: Message, labelOrCustomId: string): Promise<Interaction> {
    return interactForReply(this.world, this.press(member, message, labelOrCustomId), WAIT_MS);
  }

  /** Clicks a button that opens a modal, and submits these texts in it. */
  async fillIn(member: Member, message: Message, labelOrCustomId: string, ...texts: string[]): Promise<Interaction> {
    const press = this.press(member, message, labelOrCustomId);
    const { modal } = await interact(this.world, press);
    if (!modal) throw new Error(`The bot opened no modal for ${press.label}.`);
    const act = { ...press, type: InteractionType.ModalSubmit, label: modal.title, data: submissionOf(modal, texts) };
    return interactForReply(this.world, act, WAIT_MS);
  }

  private press(member: Member, message: Message, labelOrCustomId: string): Act {
    const buttons = flatten(message.components).filter(({ type }) => type === ComponentType.Button);
    const button = buttons.find(({ label, custom_id }) => [label, custom_id].includes(labelOrCustomId));
    if (message.deleted || !button?.custom_id || button.disabled) {
      throw new Error(`No button "${labelOrCustomId}" can be clicked. The message has ${JSON.stringify(buttons)}.`);
    }
    return {
      type: InteractionType.MessageComponent,
      label: `the button "${labelOrCustomId}"`,
      member,
      channel: this.world.channel(message.channelId),
      data: { custom_id: button.custom_id, component_type: button.type },
      source: message,
    };
  }

  async autocomplete(member: Member, name: string, focused: string, values: Values = {}): Promise<Choice[]> {
    const { choices = [] } = await interact(this.world, {
      type: InteractionType.ApplicationCommandAutocomplete,
      label: `autocomplete for /${name}`,
      member,
      channel: this.channelAt({}),
      data: commandData(this.world, name, values, { focused }),
    });
    return choices;
  }

  private channelAt({ channelId, guildId = this.world.guildId }: Place): Channel {
    return channelId === undefined ? defaultChannel(this.world, guildId) : this.world.channel(channelId);
  }
}
