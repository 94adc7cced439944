import { MessageFlags } from 'discord.js';
import { apiError } from './errors.js';
import {
  checkMessage,
  embedTexts,
  flatten,
  hasFlag,
  type MessageBody,
  type MessageState,
  type Upload,
} from './message-rules.js';
import type { Channel, Message } from './records.js';
import { wireMessage } from './wire.js';
import type { World } from './world.js';

/** What the bot sent, and whether it came by an interaction's token, where only users are pinged by default. */
export interface Draft {
  body: MessageBody;
  files: Upload[];
  viaInteraction: boolean;
}

/** All that a reader sees: content, embed text, and button labels and URLs. */
export function textOf({ content, embeds, components }: MessageState): string {
  const controls = flatten(components).flatMap((component) => [component.content, component.label, component.url]);
  return [content, ...embeds.flatMap(embedTexts), ...controls].filter(Boolean).join('\n');
}

export function postMessage(world: World, channel: Channel, draft: Draft): Message {
  const ephemeral = draft.viaInteraction && hasFlag(draft.body.flags, MessageFlags.Ephemeral);
  return add(world, channel, applyDraft(world, blank(), draft), ephemeral);
}

/** The "is thinking" message that a deferred reply leaves. */
export function postPlaceholder(world: World, channel: Channel, ephemeral: boolean): Message {
  return add(world, channel, { ...blank(), flags: MessageFlags.Loading }, ephemeral);
}

export function isPlaceholder(message: Message): boolean {
  return hasFlag(message.flags, MessageFlags.Loading);
}

export function editMessage(world: World, message: Message, draft: Draft): Message {
  const next = applyDraft(world, message, draft);
  if (isPlaceholder(message)) {
    message.pinged = next.mentioned;
  } else {
    const { content, embeds, components, attachments, flags, mentioned } = message;
    message.history.push({ content, embeds, components, attachments, flags, mentioned });
    message.edits += 1;
  }
  Object.assign(message, next, { flags: next.flags | (message.ephemeral ? MessageFlags.Ephemeral : 0) });
  announce(world, message, 'MESSAGE_UPDATE');
  return message;
}

export function removeMessage(world: World, message: Message): void {
  world.messages.delete(message.id);
  message.deleted = true;
  const channel = world.channels.get(message.channelId);
  if (!channel || message.ephemeral) return;
  world.dispatch('MESSAGE_DELETE', { id: message.id, channel_id: channel.id, guild_id: channel.guildId });
}

export type SavedMessage = Pick<Message, 'id' | 'channelId' | 'ephemeral' | 'content' | 'embeds' | 'components'>;

export function restoreMessage(world: World, { id, channelId, ephemeral, ...state }: SavedMessage): void {
  add(world, world.channel(channelId), { ...blank(), ...state }, ephemeral, id);
}

function blank(): MessageState {
  return { content: '', embeds: [], components: [], attachments: [], flags: 0, mentioned: [] };
}

function add(
  world: World,
  channel: Channel,
  state: MessageState,
  ephemeral: boolean,
  id = world.clock.snowflake(),
): Message {
  const message: Message = {
    ...state,
    id,
    channelId: channel.id,
    createdAt: world.clock.now(),
    flags: state.flags | (ephemeral ? MessageFlags.Ephemeral : 0),
    ephemeral,
    deleted: false,
    pinged: state.mentioned,
    edits: 0,
    history: [],
  };
  world.messages.set(message.id, message);
  announce(world, message, 'MESSAGE_CREATE');
  return message;
}

function announce(world: World, message: Message, event: string): void {
  if (!message.ephemeral && world.canSee(world.channel(message.channelId))) {
    world.dispatch(event, wireMessage(world, message));
  }
  world.events.emit('message', message);
}

/** A field that is left out keeps its value, and null clears it. */
function applyDraft(world: World, old: MessageState, draft: Draft): MessageState {
  const { body, files } = draft;
  const { content = old.content, embeds = old.embeds, components = old.components } = body;
  const listed = (body.attachments === undefined ? old.attachments : (body.attachments ?? [])).map(({ id }) => id);
  const unknown = listed.find((id) => ![...old.attachments, ...files].some((file) => file.id === id));
  if (unknown) throw apiError('invalidBody', `attachment ${unknown} was never uploaded`);

  const state: MessageState = {
    content: content ?? '',
    embeds: embeds ?? [],
    components: components ?? [],
    attachments: [
      ...old.attachments.filter(({ id }) => listed.includes(id)),
      ...files.map((file) => ({ ...file, id: world.clock.snowflake() })),
    ],
    flags: ((body.flags ?? 0) & ~MessageFlags.Ephemeral) | (old.flags & MessageFlags.IsComponentsV2),
    mentioned: old.mentioned,
  };
  checkMessage(state);
  if (body.content !== undefined || hasFlag(state.flags, MessageFlags.IsComponentsV2)) {
    state.mentioned = resolveMentions(state, draft);
  }
  if (!world.permissions.has('MentionEveryone')) state.mentioned = state.mentioned.filter((who) => who !== 'everyone');
  if (state.mentioned.includes('everyone')) world.violate(`A message mentions everyone: ${state.content}`);
  return state;
}

function resolveMentions(state: MessageState, { body, viaInteraction }: Draft): string[] {
  const allowed = body.allowed_mentions ?? { parse: viaInteraction ? ['users'] : ['users', 'roles', 'everyone'] };
  const source = [state.content, ...flatten(state.components).map(({ content }) => content)].join('\n');
  const found = new Set<string>();
  for (const [, sigil, id] of source.matchAll(/<@([!&]?)(\d+)>|@everyone|@here/g)) {
    const kind = id === undefined ? 'everyone' : sigil === '&' ? 'roles' : 'users';
    const listed = kind !== 'everyone' && id !== undefined && allowed[kind]?.includes(id);
    if (listed || allowed.parse?.includes(kind)) found.add(id ?? 'everyone');
  }
  return [...found];
}
