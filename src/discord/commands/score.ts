import { byExpEarned } from '../../exp/leaderboard.js';
import { scoreView } from '../views/exp.js';
import { type Command, define } from './command.js';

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
