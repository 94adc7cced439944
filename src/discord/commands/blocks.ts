import {
  type ChatInputCommandInteraction,
  type SlashCommandBuilder,
  type SlashCommandOptionsOnlyBuilder,
  userMention,
} from 'discord.js';
import type { Target } from '../../jobs/blocks.js';
import { block } from '../../operations/block.js';
import type { NamedTargets } from '../../operations/shared/block-targets.js';
import { unblock } from '../../operations/unblock.js';
import { ago, dotted, plain } from '../views/markup.js';
import { embed, text } from '../views/view.js';
import { type Command, define } from './command.js';
import { quantOption, suggestQuants } from './takedowns.js';

export const blockCommand: Command = {
  forAdmins: true,
  definition: withTargets(
    define('block', 'Admins: refuse jobs from a member, or for a model or an owner. Alone, it lists them'),
  ).addStringOption((it) => it.setName('reason').setDescription('Shown to those who are refused').setMaxLength(200)),
  async run(options, { services, actor }) {
    const { added, cancelled, blocks } = await block(services, actor, {
      ...targetsIn(options),
      reason: options.getString('reason') ?? undefined,
    });
    if (added.length === 0) {
      const lines = blocks.map((it) => dotted(nameOf(it), it.reason && plain(it.reason), ago(it.at)));
      return {
        embeds: [embed({ title: 'Blocks', lines: lines.length > 0 ? lines.reverse() : ['Nothing is blocked.'] })],
      };
    }
    return text(
      ...added.map((it) => `Blocked ${nameOf(it)}.`),
      cancelled.length > 0 && `Cancelled and refunded: job ${cancelled.join(', ')}.`,
    );
  },
};

export const unblockCommand: Command = {
  forAdmins: true,
  definition: withTargets(define('unblock', 'Admins: lift a block, or the takedown of a quant')).addStringOption((it) =>
    quantOption(it).setDescription('A repo that was taken down. If it is private, it is made public again'),
  ),
  async run(options, { services, actor }) {
    const { targets, repo } = await unblock(services, actor, {
      ...targetsIn(options),
      quant: options.getString('quant') ?? undefined,
    });
    return text(
      ...targets.map((it) => (it.wasBlocked ? `Unblocked ${nameOf(it)}.` : `There was no block on ${nameOf(it)}.`)),
      repo &&
        (repo.isPublicAgain
          ? `**${plain(repo.id)}** is public again.`
          : `What was deleted from **${plain(repo.id)}** can be ordered again.`),
    );
  },
  suggest: suggestQuants,
};

function withTargets(command: SlashCommandBuilder): SlashCommandOptionsOnlyBuilder {
  return command
    .addUserOption((it) => it.setName('member').setDescription('A member of this server'))
    .addStringOption((it) => it.setName('model').setDescription("A model's link or id").setMaxLength(500))
    .addStringOption((it) => it.setName('owner').setDescription('An account on Hugging Face').setMaxLength(200));
}

function targetsIn(options: ChatInputCommandInteraction['options']): NamedTargets {
  return {
    memberId: options.getUser('member')?.id,
    model: options.getString('model') ?? undefined,
    owner: options.getString('owner') ?? undefined,
  };
}

function nameOf({ kind, id }: Target): string {
  return kind === 'member' ? userMention(id) : `the ${kind} **${plain(id)}**`;
}
