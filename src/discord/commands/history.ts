import { historyView } from '../views/history.js';
import { pageOf } from '../views/pages.js';
import type { View } from '../views/view.js';
import { type Button, type Command, type Context, define } from './command.js';

const PAGE_SIZE = 5;

export const history: Command = {
  definition: define('history', 'See past jobs, with their links').addUserOption((it) =>
    it.setName('user').setDescription('Whose; yours by default'),
  ),
  run: (options, context) => show(options.getUser('user')?.id ?? context.actor.id, 0, context),
};

export const historyButton: Button = {
  name: 'history',
  replacesMessage: true,
  run: ([memberId = '', page], _, context) => show(memberId, Number(page), context),
};

async function show(memberId: string, wanted: number, { store, actor }: Context): Promise<View> {
  const ids = store.finishedJobIdsOf(memberId);
  const page = pageOf(wanted, ids.length, PAGE_SIZE, `history:${memberId}`);
  const jobs = await store.readJobs(ids.slice(page.start, page.start + page.size));
  return historyView({ memberId, jobs: jobs.reverse(), total: ids.length, page, showPrivate: actor.isAdmin });
}
