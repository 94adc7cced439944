import { userMention } from 'discord.js';
import type { Leaderboard, Standing } from '../../exp/leaderboard.js';
import { type View, embed } from './view.js';

const PAGE_SIZE = 10;
const MEDALS = ['🥇', '🥈', '🥉'];

interface Score {
  memberId: string;
  balance: number;
  board: Leaderboard;
}

export function scoreView({ memberId, balance, board }: Score): View {
  const standing = board.standingOf(memberId);
  const earned = standing
    ? `Earned **${standing.score} EXP**, which is rank **${standing.rank}** of ${board.size}.`
    : 'Nothing earned yet: EXP comes from chatting.';
  return {
    embeds: [embed({ title: 'Score', lines: [`${userMention(memberId)} has **${balance} EXP** to spend.`, earned] })],
  };
}

export function leaderboardView(board: Leaderboard, viewerId: string): View {
  const line = ({ rank, memberId, score }: Standing): string =>
    `${MEDALS[rank - 1] ?? `**${rank}.**`} ${userMention(memberId)} · ${score} EXP`;
  const own = board.standingOf(viewerId);
  return {
    embeds: [
      embed({
        title: 'Leaderboard',
        lines: board.size > 0 ? board.slice(0, PAGE_SIZE).map(line) : ['Nobody has earned EXP yet. Say something!'],
        fields: [{ name: 'Your rank', lines: [own ? line(own) : 'None yet: EXP comes from chatting.'] }],
        footer: 'By EXP earned. Spending never lowers a rank.',
      }),
    ],
  };
}
