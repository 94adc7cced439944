import type { Submitted } from '../../operations/shared/submit.js';
import { jobToTry, tryQuants } from '../../operations/try-quants.js';
import { venueOf } from '../venue.js';
import { standstillLine } from '../views/progress.js';
import { talkButton } from '../views/trials.js';
import { type View, rows, text } from '../views/view.js';
import type { Button } from './command.js';
import { jobIdOf } from './job-option.js';

/** For a job with several variants. */
export const tryButton: Button = {
  name: 'try',
  async run([jobId], _, { services, actor }) {
    const job = await jobToTry(services, actor, Number(jobId));
    const buttons = job.variants.flatMap(({ recipe, result }, at) =>
      result ? [talkButton(recipe.label, job.id, at)] : [],
    );
    return { ...text('Which one do you want to talk to?'), components: rows(buttons) };
  },
};

/** Its arguments are the job, the variant's index in it, and the trial that it follows, if any. */
export const chatButton: Button = {
  name: 'chat',
  asks: { title: 'Try it', label: 'Your message, which others here will see', maxLength: 2000 },
  async run([jobId, index, follows, prompt = ''], _, context) {
    const chat = {
      activity: 'chat',
      variantIndex: Number(index),
      prompt,
      follows: follows ? jobIdOf(follows) : undefined,
    } as const;
    return queuedView(
      await tryQuants(context.services, context.actor, { ...chat, jobId: Number(jobId), venue: venueOf(context) }),
    );
  },
};

export const speedButton = testButton('speed', 'speed test');
export const drawButton = testButton('draw', 'drawing test');

function testButton(name: string, activity: 'speed test' | 'drawing test'): Button {
  return {
    name,
    run: async ([jobId], _, context) =>
      queuedView(
        await tryQuants(context.services, context.actor, { activity, jobId: Number(jobId), venue: venueOf(context) }),
      ),
  };
}

function queuedView({ standstill }: Submitted): View {
  return text(
    'The answer will appear here. It is free, and starts when the variant that is being made, if any, is done.',
    standstillLine(standstill),
  );
}
