import { userMention } from 'discord.js';
import type { Leaderboard, Ranking, RankedMember } from '../../exp/leaderboard.js';
import type { Score } from '../../operations/show-score.js';
import type { Entry } from '../../store/schemas.js';
import { plural, truncate } from '../../support/format.js';
import { pageOf } from '../../support/page.js';
import { ago, dotted, plain } from './markup.js';
import { pagerOf } from './pages.js';
import { type View, button, embed, rows } from './view.js';

const PAGE_SIZE = 10;
const RECENT_ENTRIES = 6;
const MEDALS = ['🥇', '🥈', '🥉'];

const RANKINGS = {
  exp: {
    unit: (score: number): string => `${score} EXP`,
    footer: 'By EXP earned. Spending never lowers a rank.',
    hint: 'EXP comes from chatting.',
    other: ['Rank by quants', 'quants'],
  },
  quants: {
    unit: (score: number): string => plural(score, 'quant'),
    footer: 'By quants published.',
    hint: '/quant makes one.',
    other: ['Rank by EXP', 'exp'],
  },
} as const;

export function scoreView({ memberId, balance, board, entries }: Score): View {
  const own = board.find(memberId);
  const earned = own
    ? `Earned **${own.score} EXP**, which is rank **${own.rank}** of ${board.size}.`
    : 'Nothing earned yet: EXP comes from chatting.';
  const recent = entries
    .toSorted((a, b) => a.at - b.at)
    .slice(-RECENT_ENTRIES)
    .reverse();
  return {
    embeds: [
      embed({
        title: 'Score',
        lines: [`${userMention(memberId)} has **${balance} EXP** to spend.`, earned],
        fields: [{ name: 'Recent', lines: recent.map(entryLine) }],
      }),
    ],
  };
}

function entryLine(entry: Entry): string {
  const what =
    entry.kind === 'grant'
      ? dotted('grant', plain(truncate(entry.reason, 60)))
      : `${entry.kind}, job ${entry.jobId} ${entry.label}`;
  return dotted(`**${entry.amount > 0 ? '+' : '−'}${Math.abs(entry.amount)}** ${what}`, ago(entry.at));
}

export function leaderboardView(board: Leaderboard, by: Ranking, wantedPage: number, viewerId: string): View {
  const { unit, footer, hint, other } = RANKINGS[by];
  const page = pageOf(wantedPage, board.size, PAGE_SIZE);
  const pager = pagerOf(page, `leaderboard:${by}`);
  const line = ({ rank, memberId, score }: RankedMember): string =>
    `${MEDALS[rank - 1] ?? `**${rank}.**`} ${userMention(memberId)} · ${unit(score)}`;
  const own = board.find(viewerId);
  return {
    embeds: [
      embed({
        title: 'Leaderboard',
        lines: board.size > 0 ? board.slice(page.start, page.size).map(line) : ['Nobody is on it yet.'],
        fields: [{ name: 'Your rank', lines: [own ? line(own) : `None yet: ${hint}`] }],
        footer: dotted(pager.label, footer),
      }),
    ],
    components: rows([...pager.buttons, button(other[0], `leaderboard:${other[1]}:0`)]),
  };
}
