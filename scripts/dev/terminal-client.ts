import type { Member, Message } from '../sandbox/discord/index.js';
import { flatten } from '../sandbox/discord/message-rules.js';
import type { Sandbox } from '../sandbox/index.js';
import { draw, style } from '../sandbox/terminal.js';
import { parseSlashCommand } from './slash-command.js';

export const HELP = `/name option:value   runs a slash command
click LABEL          clicks the newest button whose label starts with LABEL
chat                 sends a message, which earns EXP
as admin, as member  changes who you are (at first, admin)
help                 lists the slash commands and their options
Ctrl-D               quits`;

/** Stands in for Discord's app: it acts on typed lines, and prints each message that the bot sends or edits. */
export class TerminalClient {
  private readonly members: Member[];
  private member: Member;
  /** Each message as it was last printed, oldest first. */
  private readonly printed = new Map<Message, string>();

  constructor(
    private readonly sandbox: Sandbox,
    private readonly print: (text: string) => void,
  ) {
    this.member = sandbox.admin;
    this.members = [sandbox.admin, sandbox.discord.addMember('member')];
    sandbox.discord.events.on('message', (message) => this.show(message));
  }

  async run(line: string): Promise<void> {
    const { discord } = this.sandbox;
    const [, verb, rest = ''] = /^(\S+)\s*(.*)/.exec(line) ?? [];
    if (line.startsWith('/')) {
      const { name, values } = parseSlashCommand(line, discord.commands, (it) => this.memberNamed(it));
      await discord.command(this.member, name, values);
    } else if (verb === 'click' && rest) {
      await this.click(rest);
    } else if (verb === 'chat') {
      discord.chat(this.member);
    } else if (verb === 'as') {
      this.member = this.memberNamed(rest);
    } else if (verb) {
      const usages = discord.commands.map(({ name, options }) =>
        [`/${name}`, ...(options ?? []).map((it) => (it.required ? `${it.name}:` : `[${it.name}:]`))].join(' '),
      );
      this.print(`${usages.join('\n')}\n\n${HELP}`);
    }
  }

  private async click(start: string): Promise<void> {
    for (const message of [...this.printed.keys()].reverse()) {
      const label = buttonsOf(message).find((it) => it.toLowerCase().startsWith(start.toLowerCase()));
      if (label === undefined) continue;
      await this.sandbox.discord.click(this.member, message, label);
      return;
    }
    throw new Error(`No message has a button that starts with "${start}".`);
  }

  private memberNamed(name: string): Member {
    const member = this.members.find((it) => it.name === name.replace(/^@/, ''));
    if (!member) throw new Error(`There is no "${name}" here. Choose admin or member.`);
    return member;
  }

  private show(message: Message): void {
    const extras = [...buttonsOf(message).map((it) => `[${it}]`), ...message.attachments.map(({ name }) => name)];
    const text = `${draw(message, this.members)}\n  ${extras.join(' ')}`.trimEnd();
    if (text === '' || text === this.printed.get(message)) return;
    const thread = this.sandbox.discord.threads().find(({ id }) => id === message.channelId);
    const notes = [
      thread ? `In the thread "${thread.name}"` : 'In the channel',
      ...(message.ephemeral ? ['only for you'] : []),
      ...(this.printed.has(message) ? ['edited'] : []),
    ];
    this.printed.set(message, text);
    this.print(`${style('cyan', notes.join(', '))}\n${text}\n`);
  }
}

/** The labels of the buttons that reach the bot. */
function buttonsOf({ components, deleted }: Message): string[] {
  return flatten(deleted ? [] : components).flatMap((it) => (it.custom_id && !it.disabled && it.label) || []);
}
