import {
  type APIActionRowComponent,
  type APIButtonComponent,
  type APIEmbed,
  ButtonStyle,
  ComponentType,
  MessageFlags,
} from 'discord.js';
import { sum, truncate } from '../../support/format.js';

export interface View {
  content?: string;
  embeds?: APIEmbed[];
  components?: APIActionRowComponent<APIButtonComponent>[];
  files?: { name: string; data: Buffer }[];
  /** Nobody else is pinged, whatever the text says. */
  ping?: { users: string[]; roles?: string[] };
}

export const COLORS = { neutral: 0x5865f2, good: 0x2e9e5b, mixed: 0xe0a030, bad: 0xd83c3e, quiet: 0x80848e } as const;

export type Line = string | false | undefined;

export interface Field {
  name: string;
  lines: Line[];
  inline?: boolean;
}

interface EmbedParts extends Pick<APIEmbed, 'url' | 'image'> {
  title: string;
  lines?: Line[];
  /** A field without lines is left out. */
  fields?: Field[];
  color?: number;
  footer?: string;
}

const EMBED_TOTAL = 6000;
const MAX_FIELDS = 25;

export function text(...lines: Line[]): View {
  return { content: fit(lines, 2000) };
}

/** A link in outside text must not unfurl into a preview. The flag would hide our own embeds too. */
export function flagsOf(view: View): MessageFlags.SuppressEmbeds | undefined {
  return view.embeds ? undefined : MessageFlags.SuppressEmbeds;
}

/** An embed cut to Discord's limits, whole lines at a time. */
export function embed({
  title,
  lines = [],
  fields = [],
  color = COLORS.neutral,
  footer,
  ...rest
}: EmbedParts): APIEmbed {
  const head = { title: truncate(title, 256), description: fit(lines, 4096), footer: truncate(footer ?? '', 200) };
  const filled = fields.filter((field) => field.lines.some(Boolean)).slice(0, MAX_FIELDS);
  let room = EMBED_TOTAL - sum([...Object.values(head), ...filled.map((it) => it.name)].map((it) => it.length));
  return {
    ...rest,
    color,
    title: head.title,
    description: head.description || undefined,
    footer: footer === undefined ? undefined : { text: head.footer },
    fields: filled.map(({ name, lines, inline }, index) => {
      const value = fit(lines, Math.min(1024, Math.floor(room / (filled.length - index))));
      room -= value.length;
      return { name: truncate(name, 256), value, inline };
    }),
  };
}

function fit(lines: Line[], max: number): string {
  const kept = lines.filter((line) => typeof line === 'string');
  if (kept.join('\n').length <= max) return kept.join('\n');
  while (kept.length > 1 && kept.join('\n').length > max - 2) kept.pop();
  return `${truncate(kept.join('\n'), max - 2)}\n…`;
}

export function button(
  label: string,
  customId: string,
  style: ButtonStyle.Primary | ButtonStyle.Secondary | ButtonStyle.Danger = ButtonStyle.Secondary,
): APIButtonComponent {
  return { type: ComponentType.Button, style, label: truncate(label, 80), custom_id: customId };
}

export function linkButton(label: string, url: string): APIButtonComponent {
  return { type: ComponentType.Button, style: ButtonStyle.Link, label: truncate(label, 80), url };
}

export function rows(buttons: APIButtonComponent[]): APIActionRowComponent<APIButtonComponent>[] {
  return Array.from({ length: Math.min(5, Math.ceil(buttons.length / 5)) }, (_, row) => ({
    type: ComponentType.ActionRow,
    components: buttons.slice(row * 5, row * 5 + 5),
  }));
}
