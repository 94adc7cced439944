import { EventEmitter } from 'node:events';
import { setImmediate as settled } from 'node:timers/promises';
import { DiscordAPIError } from 'discord.js';
import { expect, test, vi } from 'vitest';
import { JobDisplay } from '../../src/discord/threads/job-display.js';
import { followJobs } from '../../src/discord/threads/job-threads.js';
import { Poster, isShutOut } from '../../src/discord/threads/poster.js';
import { Activity } from '../../src/jobs/activity.js';
import { planOf } from '../helpers/plans.js';
import { silentLog } from '../helpers/scratch.js';

const refusal = (status, code) => new DiscordAPIError({ code, message: 'No' }, code, status, 'POST', '', {});

function jobOf(id, display) {
  const plan = planOf();
  const variants = plan.variants.map((variant) => ({ ...variant, status: 'waiting' }));
  return { ...plan, id, variants, memberId: '1', channel: { id: '2' }, display, createdAt: Date.now() };
}

function partsFor(jobs) {
  const queue = { state: { jobs, pause: null }, open: () => jobs, activity: new Activity(), setDisplay: vi.fn() };
  return { queue: Object.assign(new EventEmitter(), queue, { standstill: () => undefined }), log: silentLog };
}

test('a hundred jobs without permission repeat a few at a time, however often they change', async () => {
  const parts = partsFor(Array.from({ length: 100 }, (_, id) => jobOf(id, {})));
  const poster = { send: vi.fn().mockRejectedValue(refusal(403, 50013)) };
  const threads = followJobs(poster, parts);
  await settled();
  for (let change = 0; change < 10; change++) parts.queue.emit('change');
  await settled();
  expect(poster.send).toHaveBeenCalledTimes(100);

  threads.wake();
  await settled();
  expect(poster.send).toHaveBeenCalledTimes(103);
  parts.queue.state.jobs = [];
});

test('progress moves to a new message before it is an hour old', async () => {
  const job = jobOf(1, { channelId: '3', progressId: 'old', progressPostedAt: Date.now() - 56 * 60_000 });
  const parts = partsFor([job]);
  const poster = { send: vi.fn().mockResolvedValue('new'), remove: vi.fn().mockResolvedValue(undefined) };
  await new JobDisplay(poster, parts).show(job);
  expect(parts.queue.setDisplay).toHaveBeenCalledWith(1, expect.objectContaining({ progressId: 'new' }));
  expect(poster.remove).toHaveBeenCalledWith('3', 'old');
});

test('progress that AutoMod blocks is not sent again at every change', async () => {
  const job = jobOf(1, { channelId: '3' });
  const poster = { send: vi.fn().mockRejectedValue(refusal(400, 200000)) };
  const display = new JobDisplay(poster, partsFor([job]));
  await display.show(job);
  await display.show({ ...job, warnings: ['changed'] });
  expect(poster.send).toHaveBeenCalledOnce();
});

test('a result goes as text where the server may not upload files, and closed direct messages are final', async () => {
  const post = vi.fn().mockRejectedValueOnce(refusal(403, 400001)).mockResolvedValue({ id: '9' });
  const view = { embeds: [{ title: 'Done', image: { url: 'attachment://a.png' } }], files: [{ name: 'a.png' }] };
  expect(await new Poster({ post }).send('2', view, 'nonce')).toBe('9');
  expect(post.mock.lastCall[1]).toMatchObject({
    files: undefined,
    body: { embeds: [{ title: 'Done', image: undefined }] },
  });
  expect([50007, 50278].map((code) => isShutOut(refusal(403, code)))).toEqual([true, true]);
});

test('a job with no channel posts nothing, tells the admins that it awaits approval, and is archived', async () => {
  const job = { ...jobOf(1, {}), channel: undefined, approval: { reason: 'It is gated.' } };
  const parts = { ...partsFor([job]), notes: { add: vi.fn() }, settings: {} };
  const display = new JobDisplay({}, parts);
  await display.show(job);
  await display.show({ ...job, finishedAt: 1 });
  expect(parts.notes.add.mock.calls).toEqual([[expect.anything(), expect.stringMatching(/gated.*\/approve job:1/)]]);
  expect(parts.queue.setDisplay).toHaveBeenLastCalledWith(1, { announced: true });
});
