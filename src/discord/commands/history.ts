import { showHistory } from '../../operations/show-history.js';
import { historyView } from '../views/history.js';
import type { View } from '../views/view.js';
import { type Button, type Command, type Context, define } from './command.js';

export const history: Command = {
  definition: define('history', 'See past jobs, with their links').addUserOption((it) =>
    it.setName('user').setDescription('Whose; yours by default'),
  ),
  run: (options, context) => show(options.getUser('user')?.id, 0, context),
};

export const historyButton: Button = {
  name: 'history',
  replacesMessage: true,
  run: ([memberId = '', page], _, context) => show(memberId, Number(page), context),
};

async function show(memberId: string | undefined, page: number, { services, actor }: Context): Promise<View> {
  return historyView(await showHistory(services, actor, { memberId, page }));
}
