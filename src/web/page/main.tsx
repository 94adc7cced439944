import { type ComponentType, type VNode, render } from 'preact';
import { useEffect, useRef } from 'preact/hooks';
import { type Me, withQuery } from './api.js';
import { useLiveQueue } from './live-queue.js';
import { linkTo, usePlace } from './location.js';
import { Empty, Problem } from './parts/notices.js';
import { useAnswer } from './requests.js';
import type { ViewProps } from './view.js';
import { Account } from './views/account.js';
import { Admin } from './views/admin/admin.js';
import { CatalogueView } from './views/catalogue.js';
import { Chat } from './views/chat.js';
import { JobView } from './views/job.js';
import { Leaderboard } from './views/leaderboard.js';
import { Model } from './views/model/model.js';
import { Order } from './views/order.js';
import { QueueView } from './views/queue.js';

interface View {
  Body: ComponentType<ViewProps>;
  /** Its name in the navigation, for those to whom it is of use. */
  tab?: (me: Me) => string | false | null | undefined;
}

const VIEWS = new Map<string, View>([
  ['queue', { Body: QueueView, tab: () => 'Queue' }],
  ['quants', { Body: CatalogueView, tab: () => 'Quants' }],
  ['order', { Body: Order, tab: ({ member }) => member && 'Order' }],
  ['chat', { Body: Chat, tab: ({ member }) => member && 'Chat' }],
  ['leaderboard', { Body: Leaderboard, tab: ({ isPersonal }) => !isPersonal && 'Leaderboard' }],
  ['account', { Body: Account, tab: ({ member, isPersonal }) => member && (isPersonal ? 'History' : 'Account') }],
  ['admin', { Body: Admin, tab: ({ member }) => member?.isAdmin && 'Admin' }],
  ['job', { Body: JobView }],
  ['model', { Body: Model }],
]);

function App(): VNode {
  const [{ view, query }, { queue, isLost }] = [usePlace(), useLiveQueue()];
  const version = `${String(isLost)} ${queue?.jobs.map(({ id }) => id).join() ?? ''}`;
  const { answer: me, error, code } = useAnswer<Me>('api/me', `${view} ${version}`);
  const main = useRef<HTMLElement>(null);
  const isSignedOut = code === 'unauthorized';
  const Body = VIEWS.get(view)?.Body;
  // A screen reader then starts on the new view.
  useEffect(() => main.current?.focus({ preventScroll: true }), [view]);

  return (
    <>
      <header>
        <a class="name" href={linkTo('queue')}>
          Quantsmith
        </a>
        <nav aria-label="Views">
          {[...VIEWS].map(([name, { tab }]) => {
            const title = me && !isSignedOut && tab?.(me);
            return (
              title && (
                <a key={name} href={linkTo(name)} aria-current={name === view ? 'page' : undefined}>
                  {title}
                </a>
              )
            );
          })}
        </nav>
        {me?.member && !me.isPersonal && !isSignedOut && (
          <span class="quiet">
            {me.member.name} · {me.member.balance} EXP
          </span>
        )}
        {me?.member === null && <span class="quiet">Use /web in Discord to sign in.</span>}
      </header>
      <main ref={main} tabIndex={-1}>
        {view === 'link-spent' ? (
          <Problem text="That link has been used, or is too old. Use /web in Discord for a new one." />
        ) : isSignedOut ? (
          <Empty>You are not signed in. Use /web in Discord, and open the link that it gives you.</Empty>
        ) : (
          <>
            <Problem text={isLost ? 'The connection is lost, so this may be out of date. Trying again…' : error} />
            {me &&
              (Body ? (
                <Body key={withQuery(view, { id: query.id })} {...me} {...{ query, queue, version }} />
              ) : (
                <Empty>There is no such page.</Empty>
              ))}
          </>
        )}
      </main>
    </>
  );
}

render(<App />, document.body);
