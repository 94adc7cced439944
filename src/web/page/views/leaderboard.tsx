import type { VNode } from 'preact';
import { type Board, withQuery } from '../api.js';
import { go, linkTo } from '../location.js';
import { Listing } from '../parts/table.js';
import { useAnswer, useNames } from '../requests.js';
import type { ViewProps } from '../view.js';

export function Leaderboard({ query: { by, page }, member }: ViewProps): VNode {
  const board = useAnswer<Board>(withQuery('api/leaderboard', { by, page }));
  const nameOf = useNames(board.answer?.members.map(({ memberId }) => memberId) ?? []);
  const isByQuants = by === 'quants';
  return (
    <>
      <div class="row">
        <h1>Leaderboard</h1>
        <a href={linkTo('leaderboard', { by: isByQuants ? 'exp' : 'quants' })}>
          Rank by {isByQuants ? 'EXP' : 'quants'}
        </a>
      </div>
      <Listing
        name="Leaderboard"
        from={board}
        rows={({ members }) => members}
        turnTo={(page) => go('leaderboard', { by, page })}
        empty="Nobody is ranked yet."
        columns={{
          Rank: ({ rank }) => rank,
          Member: ({ memberId }) => (memberId === member?.id ? <b>{nameOf(memberId)}</b> : nameOf(memberId)),
          [isByQuants ? 'Quants' : 'EXP earned']: ({ score }) => score,
        }}
      />
    </>
  );
}
