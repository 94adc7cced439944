import {
  type ChatInputCommandInteraction,
  type SlashCommandBuilder,
  type SlashCommandOptionsOnlyBuilder,
  userMention,
} from 'discord.js';
import { findRepo } from '../../hub/repos/inspect.js';
import { type Target, addBlock, removeBlock } from '../../jobs/blocks.js';
import { parseReference } from '../../model/reference.js';
import { Refusal } from '../../support/errors.js';
import { ago, dotted, plain } from '../views/markup.js';
import { embed, text } from '../views/view.js';
import { type Command, type Context, define } from './command.js';
import { quantOption, restoreQuant, suggestQuants } from './takedowns.js';

export const block: Command = {
  adminOnly: true,
  definition: withTargets(
    define('block', 'Admins: refuse jobs from a member, or for a model or an owner. Alone, it lists them'),
  ).addStringOption((it) => it.setName('reason').setDescription('Shown to those who are refused').setMaxLength(200)),
  async run(options, context) {
    const { queue, actor } = context;
    const targets = await targetsIn(options, context);
    if (targets.length === 0) {
      const lines = (queue.state.blocks ?? []).map((it) =>
        dotted(nameOf(it), it.reason && plain(it.reason), ago(it.at)),
      );
      return {
        embeds: [embed({ title: 'Blocks', lines: lines.length > 0 ? lines.reverse() : ['Nothing is blocked.'] })],
      };
    }
    const terms = { by: actor.id, reason: options.getString('reason')?.trim() || undefined, at: Date.now() };
    const cancelled = await queue.change((state) => targets.flatMap((it) => addBlock(state, { ...it, ...terms })));
    return text(
      ...targets.map((it) => `Blocked ${nameOf(it)}.`),
      cancelled.length > 0 && `Cancelled and refunded: job ${cancelled.join(', ')}.`,
    );
  },
};

export const unblock: Command = {
  adminOnly: true,
  definition: withTargets(define('unblock', 'Admins: lift a block, or the takedown of a quant')).addStringOption((it) =>
    quantOption(it).setDescription('A repo that was taken down. If it is private, it is made public again'),
  ),
  async run(options, context) {
    const [targets, quant] = [await targetsIn(options, context), options.getString('quant')];
    if (targets.length === 0 && quant === null)
      throw new Refusal(
        'invalid_option',
        'Name a member, a model, an owner or a quant. /block alone lists the blocks.',
      );
    const lines = await context.queue.change((state) =>
      targets.map((it) =>
        removeBlock(state, it) ? `Unblocked ${nameOf(it)}.` : `There was no block on ${nameOf(it)}.`,
      ),
    );
    return text(...lines, quant !== null && (await restoreQuant(quant, context)));
  },
  suggest: suggestQuants,
};

function withTargets(command: SlashCommandBuilder): SlashCommandOptionsOnlyBuilder {
  return command
    .addUserOption((it) => it.setName('member').setDescription('A member of this server'))
    .addStringOption((it) => it.setName('model').setDescription("A model's link or id").setMaxLength(500))
    .addStringOption((it) => it.setName('owner').setDescription('An account on Hugging Face').setMaxLength(200));
}

async function targetsIn(options: ChatInputCommandInteraction['options'], { hub }: Context): Promise<Target[]> {
  const [member, model, owner] = [options.getUser('member'), options.getString('model'), options.getString('owner')];
  const targets: Target[] = member ? [{ kind: 'member', id: member.id }] : [];
  if (model !== null) {
    const { id } = parseReference(model, hub.endpoint);
    // Requests are judged by the Hub's own name for a model, which a renamed one's old link does not give.
    const repo = await findRepo(hub, { id }).catch(() => undefined);
    targets.push({ kind: 'model', id: (repo?.id ?? id).toLowerCase() });
  }
  if (owner !== null) {
    const { id } = parseReference(`${owner.trim().replace(/^@|\/+$/g, '')}/model`, hub.endpoint);
    targets.push({ kind: 'owner', id: id.slice(0, id.indexOf('/')).toLowerCase() });
  }
  return targets;
}

function nameOf({ kind, id }: Target): string {
  return kind === 'member' ? userMention(id) : `the ${kind} **${plain(id)}**`;
}
