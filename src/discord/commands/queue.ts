import { expectedWaits } from '../../jobs/forecast.js';
import { Timing } from '../../jobs/timing.js';
import { queueView } from '../views/queue.js';
import { type Command, define } from './command.js';

export const queue: Command = {
  definition: define('queue', 'See what is running and what is waiting'),
  run(_, { queue, store, settings }) {
    const jobs = queue.open();
    const waits = expectedWaits(jobs, settings.CONCURRENT_JOBS, new Timing(store.allJobs()), queue.activity);
    return queueView(jobs, queue.state.pause, queue.activity, waits);
  },
};
