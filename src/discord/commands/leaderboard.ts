import { byExpEarned } from '../../exp/leaderboard.js';
import { leaderboardView } from '../views/exp.js';
import { type Command, define } from './command.js';

export const leaderboard: Command = {
  public: true,
  definition: define('leaderboard', 'See the top ten, and your own rank'),
  run: (_, { actor, store }) => leaderboardView(byExpEarned(store), actor.id),
};
