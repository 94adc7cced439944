import { standstillLine } from '../views/progress.js';
import { queueView } from '../views/queue.js';
import { type View, text } from '../views/view.js';
import { workerFields } from '../views/workers.js';
import { waitsOf } from '../waits.js';
import { type Button, type Command, type Context, define } from './command.js';

export const queue: Command = {
  definition: define('queue', 'See what is running and what is waiting'),
  run: (_, context) => show(0, context),
};

export const queuePageButton: Button = {
  name: 'queue-page',
  replacesMessage: true,
  run: ([page], _, context) => show(Number(page), context),
};

function show(page: number, context: Context): View {
  const { queue, fleet } = context;
  const jobs = queue.open();
  const overview = { jobs, standstill: queue.standstill(), activity: queue.activity, waits: waitsOf(context) };
  return queueView({ ...overview, fields: workerFields(fleet, jobs) }, page);
}

export const pause: Command = {
  adminOnly: true,
  public: true,
  definition: define('pause', 'Admins: let running variants finish, and start no more').addBooleanOption((it) =>
    it.setName('now').setDescription('Stop running variants too. They continue from their checkpoints'),
  ),
  async run(options, { queue, actor }) {
    const now = options.getBoolean('now') || undefined;
    if (!(await queue.setPause({ by: actor.id, at: Date.now(), now }))) return text('The queue is already paused.');
    return text(
      now
        ? '⏸️ The queue is paused. Running variants stop, and continue from their checkpoints after /resume.'
        : '⏸️ The queue is paused. Running variants finish; the rest wait for /resume.',
    );
  },
};

export const resume: Command = {
  adminOnly: true,
  public: true,
  definition: define('resume', 'Admins: start the queue again'),
  async run(_, { queue }) {
    const changed = await queue.setPause(null);
    return text(
      changed ? '▶️ The queue is running again.' : 'The queue was not paused.',
      standstillLine(queue.standstill()),
    );
  },
};
