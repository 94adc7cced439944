import { queueView } from '../views/queue.js';
import { type Command, define } from './command.js';

export const queue: Command = {
  definition: define('queue', 'See what is running and what is waiting'),
  run: (_, { queue }) => queueView(queue.open(), queue.state.pause, queue.activity),
};
