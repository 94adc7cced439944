import { text } from '../views/view.js';
import { type Command, define } from './command.js';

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
