import { userMention } from 'discord.js';
import { z } from 'zod';
import { RANKINGS, byExpEarned, leaderboardOf } from '../../exp/leaderboard.js';
import { Refusal } from '../../support/errors.js';
import { leaderboardView, scoreView } from '../views/exp.js';
import { plain } from '../views/markup.js';
import { type View, text } from '../views/view.js';
import { type Button, type Command, type Context, define } from './command.js';

const MAX_AMOUNT = 1_000_000_000;

export const give: Command = {
  adminOnly: true,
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

  async run(options, { accounts, actor, interaction }) {
    const user = options.getUser('user', true);
    const amount = options.getInteger('amount', true);
    const reason = options.getString('reason')?.trim() ?? '';
    if (user.bot) throw new Refusal('not_a_member', 'Bots cannot spend EXP. Choose a member.');
    if (amount === 0) throw new Refusal('invalid_amount', 'Give an amount above 0, or below 0 to take EXP away.');
    const balance = await accounts.grant({
      key: interaction.id,
      memberId: user.id,
      amount,
      by: actor.id,
      reason,
      ranked: false,
    });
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
  run(options, { actor, accounts, store }) {
    const memberId = options.getUser('user')?.id ?? actor.id;
    return scoreView({
      memberId,
      balance: accounts.balanceOf(memberId),
      board: byExpEarned(store),
      entries: store.entriesOf(memberId),
    });
  },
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

function show(wanted: unknown, page: number, { actor, store }: Context): View {
  const by = z.enum(RANKINGS).catch('exp').parse(wanted);
  return leaderboardView(leaderboardOf(store, by), by, page, actor.id);
}
