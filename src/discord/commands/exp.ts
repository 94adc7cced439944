import { userMention } from 'discord.js';
import { z } from 'zod';
import { RANKINGS } from '../../exp/leaderboard.js';
import { giveExp } from '../../operations/give-exp.js';
import { showLeaderboard } from '../../operations/show-leaderboard.js';
import { showScore } from '../../operations/show-score.js';
import { Refusal } from '../../support/errors.js';
import { leaderboardView, scoreView } from '../views/exp.js';
import { plain } from '../views/markup.js';
import { type View, text } from '../views/view.js';
import { type Button, type Command, type Context, define } from './command.js';

const MAX_AMOUNT = 1_000_000_000;

export const give: Command = {
  forAdmins: true,
  public: true,
  definition: define('give', 'Admins: give a member EXP, or take some away')
    .addUserOption((it) => it.setName('user').setDescription('The member').setRequired(true))
    .addIntegerOption((it) =>
      it
        .setName('amount')
        .setDescription('Negative to take away')
        .setRequired(true)
        .setMinValue(-MAX_AMOUNT)
        .setMaxValue(MAX_AMOUNT),
    )
    .addStringOption((it) => it.setName('reason').setDescription('Kept in the ledger').setMaxLength(200)),

  async run(options, { services, actor, interaction }) {
    const user = options.getUser('user', true);
    const amount = options.getInteger('amount', true);
    const reason = options.getString('reason')?.trim() ?? '';
    if (user.bot) throw new Refusal('not_a_member', 'Bots cannot spend EXP. Choose a member.');
    const balance = await giveExp(services, actor, { key: interaction.id, memberId: user.id, amount, reason });
    const change = amount > 0 ? `was given ${amount} EXP` : `had ${-amount} EXP taken away`;
    return text(
      `${userMention(user.id)} ${change}, and now has ${balance}.`,
      reason !== '' && `Reason: ${plain(reason)}`,
    );
  },
};

export const score: Command = {
  definition: define('score', 'See an EXP balance, rank and recent entries').addUserOption((it) =>
    it.setName('user').setDescription('Whose; yours by default'),
  ),
  run: (options, { services, actor }) =>
    scoreView(showScore(services, actor, { memberId: options.getUser('user')?.id })),
};

export const leaderboard: Command = {
  public: true,
  definition: define('leaderboard', 'See the top ten, and your own rank').addStringOption((it) =>
    it
      .setName('by')
      .setDescription('What to rank by')
      .addChoices({ name: 'EXP earned', value: 'exp' }, { name: 'quants published', value: 'quants' }),
  ),
  run: (options, context) => show(options.getString('by'), 0, context),
};

export const leaderboardButton: Button = {
  name: 'leaderboard',
  replacesMessage: true,
  run: ([by, page], _, context) => show(by, Number(page), context),
};

function show(wanted: unknown, page: number, { services, actor }: Context): View {
  const by = z.enum(RANKINGS).catch('exp').parse(wanted);
  return leaderboardView(showLeaderboard(services, actor, { by }), by, page, actor.id);
}
