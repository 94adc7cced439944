import { historyView } from '../views/history.js';
import type { View } from '../views/view.js';
import { type Button, type Command, type Context, define } from './command.js';

export const history: Command = {
  definition: define('history', 'See past jobs, with their links').addUserOption((it) =>
    it.setName('user').setDescription('Whose; yours by default'),
  ),
  run: (options, context) => show(options.getUser('user')?.id ?? context.actor.id, 0, context),
};

export const historyButton: Button = {
  name: 'history',
  turnsPage: true,
  run: ([memberId = '', page], _, context) => show(memberId, Number(page), context),
};

function show(memberId: string, page: number, { store, actor }: Context): View {
  const jobs = store.allJobs().filter((job) => job.memberId === memberId && job.finishedAt !== undefined);
  return historyView({ memberId, jobs: jobs.reverse(), page, showPrivate: actor.isAdmin });
}
