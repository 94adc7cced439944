import { styleText } from 'node:util';
import type { Member, Message } from './discord/index.js';

export function style(format: 'bold' | 'dim' | 'cyan', text: string): string {
  return process.stdout.isTTY ? styleText(format, text) : text;
}

/** A message roughly as Discord would show it. */
export function draw(message: Message, names: Pick<Member, 'id' | 'name'>[]): string {
  const lines = message.embeds.flatMap(({ title, description, fields = [], footer }) => [
    `**${title ?? ''}**`,
    description,
    ...(fields ?? []).flatMap(({ name, value }) => [`**${name}**`, value]),
    footer && style('dim', footer.text),
  ]);
  const embeds = lines
    .filter(Boolean)
    .join('\n')
    .replace(/^```.*\n?/gm, '')
    .replace(/^(?=.)/gm, '┃ ');
  return [message.content, embeds]
    .filter(Boolean)
    .join('\n')
    .replace(/<([@#])(\d+)>/g, (_, sign: string, id: string) =>
      style('cyan', sign + (names.find((it) => it.id === id)?.name ?? 'thread')),
    )
    .replace(/(?<!\\)\[(.+?)\]\(.+?\)/g, '$1')
    .replace(/\*\*(.+?)\*\*/g, (_, text: string) => style('bold', text))
    .replace(/\\(.)|`/g, '$1')
    .replace(/^/gm, '  ');
}
