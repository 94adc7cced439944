import { z } from 'zod';
import { RANKINGS, leaderboardOf } from '../../exp/leaderboard.js';
import { leaderboardView } from '../views/exp.js';
import type { View } from '../views/view.js';
import { type Button, type Command, type Context, define } from './command.js';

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
