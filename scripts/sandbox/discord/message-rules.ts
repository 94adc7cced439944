import { ButtonStyle, ComponentType, MessageFlags, MessageFlagsBitField } from 'discord.js';
import { z } from 'zod';
import { apiError } from './errors.js';

// Lengths are in UTF-16 units, the stricter of the two ways in which Discord might count.
export const text = (min: number, max: number): z.ZodString =>
  z.string().refine(({ length }) => length >= min && length <= max, `Must be ${min} to ${max} characters long`);

const embedSchema = z.looseObject({
  title: text(0, 256).nullish(),
  description: text(0, 4096).nullish(),
  url: z.url().nullish(),
  fields: z
    .array(z.looseObject({ name: text(1, 256), value: text(1, 1024) }))
    .max(25)
    .nullish(),
  footer: z.looseObject({ text: text(1, 2048) }).nullish(),
  author: z.looseObject({ name: text(1, 256) }).nullish(),
});

const componentSchema = z.object({
  type: z.enum(ComponentType),
  style: z.enum(ButtonStyle).optional(),
  label: text(1, 80).optional(),
  emoji: z.looseObject({}).optional(),
  custom_id: text(1, 100).optional(),
  url: text(1, 512).pipe(z.url()).optional(),
  disabled: z.boolean().optional(),
  content: text(1, 4000).optional(),
  get components() {
    return z.array(componentSchema).optional();
  },
  get accessory() {
    return componentSchema.optional();
  },
});

const allowedMentionsSchema = z
  .object({
    parse: z.array(z.enum(['users', 'roles', 'everyone'])).nullish(),
    users: z.array(z.string()).max(100).nullish(),
    roles: z.array(z.string()).max(100).nullish(),
  })
  .refine(
    (allowed) => !(['users', 'roles'] as const).some((kind) => allowed.parse?.includes(kind) && allowed[kind]?.length),
    'A kind of mention cannot be both parsed and listed',
  );

export const messageBodySchema = z.object({
  content: text(0, 2000).nullish(),
  embeds: z.array(embedSchema).max(10).nullish(),
  components: z.array(componentSchema).nullish(),
  attachments: z.array(z.object({ id: z.coerce.string() })).nullish(),
  allowed_mentions: allowedMentionsSchema.nullish(),
  flags: z.int().nullish(),
  nonce: z.union([text(0, 25), z.int()]).nullish(),
  enforce_nonce: z.boolean().nullish(),
  message_reference: z.object({ message_id: z.string(), fail_if_not_exists: z.boolean().nullish() }).nullish(),
});

export type Embed = z.infer<typeof embedSchema>;
export type Component = z.infer<typeof componentSchema>;
export type MessageBody = z.infer<typeof messageBodySchema>;

export interface Upload {
  /** The `n` of `files[n]`. */
  id: string;
  name: string;
  data: Buffer;
}

export interface MessageState {
  content: string;
  embeds: Embed[];
  components: Component[];
  attachments: Upload[];
  flags: number;
  /** The user ids, role ids and `everyone` that this state's mentions resolve to. */
  mentioned: string[];
}

/** The rules that span several parts of a message, and so apply to what an edit leaves as well as to what it sends. */
export function checkMessage(state: MessageState): void {
  const { content, embeds, components, attachments } = state;
  if (!content.trim() && embeds.length + components.length + attachments.length === 0) {
    throw apiError('emptyMessage', 'it has no content, embed, component or file');
  }
  const breach = breaches(state).next().value;
  if (breach) throw apiError('invalidBody', breach);
}

export function hasFlag(flags: number | null | undefined, flag: MessageFlags): boolean {
  return new MessageFlagsBitField(flags ?? 0).has(flag);
}

export function embedTexts({ author, title, description, fields, footer }: Embed): string[] {
  const fieldTexts = (fields ?? []).flatMap(({ name, value }) => [name, value]);
  return [author?.name, title, description, ...fieldTexts, footer?.text].filter((part) => typeof part === 'string');
}

export function flatten(components: Component[]): Component[] {
  return components.flatMap((component) => [
    component,
    ...flatten([...(component.components ?? []), ...(component.accessory ? [component.accessory] : [])]),
  ]);
}

function* breaches({ content, embeds, components, attachments, flags }: MessageState): Generator<string, undefined> {
  const embedLength = embeds.flatMap(embedTexts).join('').length;
  if (embedLength > 6000) yield `the embeds hold ${embedLength} characters, over 6000`;
  if (embeds.some((embed) => !embedTexts(embed).join('').trim() && !embed.image && !embed.thumbnail)) {
    yield 'an embed is empty';
  }
  if (attachments.length > 10) yield 'more than 10 files';

  const all = flatten(components);
  if (hasFlag(flags, MessageFlags.IsComponentsV2)) {
    if (all.length > 40) yield 'more than 40 components';
    if (content || embeds.length > 0) yield 'Components V2 allows no content or embeds';
  } else {
    if (components.length > 5) yield 'more than 5 rows';
    if (components.some(({ type }) => type !== ComponentType.ActionRow)) yield 'a component is outside a row';
  }
  const ids = all.flatMap((component) => component.custom_id ?? []);
  if (new Set(ids).size < ids.length) yield 'a custom_id is repeated';

  for (const { type, components: row = [], style, label, emoji, url, custom_id } of all) {
    if (type === ComponentType.ActionRow) {
      const room = row.every((child) => child.type === ComponentType.Button) ? 5 : 1;
      if (row.length < 1 || row.length > room) yield 'a row holds 1 to 5 buttons or one select';
    } else if (type === ComponentType.Button) {
      const [needed, barred] = style === ButtonStyle.Link ? [url, custom_id] : [custom_id, url];
      if (!needed || barred) yield 'a link button has only a url, and any other only a custom_id';
      if (!style || !(label ?? emoji)) yield 'a button needs a style, and a label or an emoji';
    }
  }
}
