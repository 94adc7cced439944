import { expectedWaits } from '../../jobs/forecast.js';
import { Timing } from '../../jobs/timing.js';
import { queueView } from '../views/queue.js';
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
