import { expectedWaits } from '../../jobs/forecast.js';
import { Timing } from '../../jobs/timing.js';
import { queueView } from '../views/queue.js';
import { text } from '../views/view.js';
import { workerFields } from '../views/workers.js';
import { type Command, define } from './command.js';

export const queue: Command = {
  definition: define('queue', 'See what is running and what is waiting'),
  run(_, { queue, store, settings, fleet }) {
    const jobs = queue.open();
    const moving = jobs.filter((job) => !fleet?.isStranded(job));
    const waits = expectedWaits(
      moving,
      fleet?.lanes ?? settings.CONCURRENT_JOBS,
      new Timing(store.recentJobs()),
      queue.activity,
    );
    return queueView(jobs, queue.state.pause, queue.activity, waits, workerFields(fleet, jobs));
  },
};

export const pause: Command = {
  adminOnly: true,
  public: true,
  definition: define('pause', 'Admins: let running variants finish, and start no more'),
  async run(_, { queue, actor }) {
    const changed = await queue.setPause({ by: actor.id, at: Date.now() });
    return text(
      changed
        ? '⏸️ The queue is paused. Running variants finish; the rest wait for /resume.'
        : 'The queue is already paused.',
    );
  },
};

export const resume: Command = {
  adminOnly: true,
  public: true,
  definition: define('resume', 'Admins: start the queue again'),
  run: async (_, { queue }) =>
    text((await queue.setPause(null)) ? '▶️ The queue is running again.' : 'The queue was not paused.'),
};
