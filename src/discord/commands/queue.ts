import { pauseQueue } from '../../operations/pause-queue.js';
import { resumeQueue } from '../../operations/resume-queue.js';
import { showQueue } from '../../operations/show-queue.js';
import { standstillLine } from '../views/progress.js';
import { queueView } from '../views/queue.js';
import { text } from '../views/view.js';
import { type Button, type Command, define } from './command.js';

export const queue: Command = {
  definition: define('queue', 'See what is running and what is waiting'),
  run: (_, { services }) => queueView(showQueue(services)),
};

export const queuePageButton: Button = {
  name: 'queue-page',
  replacesMessage: true,
  run: ([page], _, { services }) => queueView(showQueue(services), Number(page)),
};

export const pause: Command = {
  forAdmins: true,
  public: true,
  definition: define('pause', 'Admins: let running variants finish, and start no more').addBooleanOption((it) =>
    it.setName('now').setDescription('Stop running variants too. They continue from their checkpoints'),
  ),
  async run(options, { services, actor }) {
    const now = options.getBoolean('now') || undefined;
    if (!(await pauseQueue(services, actor, { now }))) return text('The queue is already paused.');
    return text(
      now
        ? '⏸️ The queue is paused. Running variants stop, and continue from their checkpoints after /resume.'
        : '⏸️ The queue is paused. Running variants finish; the rest wait for /resume.',
    );
  },
};

export const resume: Command = {
  forAdmins: true,
  public: true,
  definition: define('resume', 'Admins: start the queue again'),
  async run(_, { services, actor }) {
    const { wasPaused, standstill } = await resumeQueue(services, actor);
    return text(wasPaused ? '▶️ The queue is running again.' : 'The queue was not paused.', standstillLine(standstill));
  },
};
