import { ActivityType, type Client, type PresenceData, Status } from 'discord.js';
import type { JobQueue } from '../jobs/queue.js';
import { activityOf, summaryOf } from '../operations/shared/job-summary.js';
import { truncate } from '../support/format.js';
import { publicName } from './views/markup.js';

/** Discord allows five updates in 20 s, and discord.js does not hold them back. */
const INTERVAL_MS = 5000;

const STANDSTILLS = { pause: 'Paused', hold: 'Waiting for Hugging Face', quiet: 'Quiet hours' };

/** Shows what is running in the bot's status line. */
export function followPresence(client: Client<true>, queue: JobQueue): void {
  let shown = '';
  let cooldown: NodeJS.Timeout | undefined;
  const update = (): void => {
    // discord.js would save up the updates of an outage, and send them all at once.
    if (cooldown || client.ws.shards.some((shard) => shard.status !== Status.Ready)) return;
    const presence = presenceOf(queue);
    if (JSON.stringify(presence) === shown) return;
    shown = JSON.stringify(presence);
    client.user.setPresence(presence);
    cooldown = setTimeout(() => {
      cooldown = undefined;
      update();
    }, INTERVAL_MS).unref();
  };
  queue.on('change', update).on('progress', update);
  client.on('shardResume', update);
  // A new session starts with no presence.
  client.on('shardReady', () => {
    shown = '';
    update();
  });
  update();
}

function presenceOf(queue: JobQueue): PresenceData {
  const running = queue.open().flatMap((job) => {
    const activity = activityOf(job, queue.activity);
    return activity === undefined
      ? []
      : [`${truncate(publicName(summaryOf(job, { showsPrivate: false }).modelId), 60)}: ${activity}`];
  });
  const standstill = queue.standstill();
  const idle = standstill ? STANDSTILLS[standstill.kind] : 'Ready for /quant';
  const state = `${running[0] ?? idle}${running.length > 1 ? ` (and ${running.length - 1} more)` : ''}`;
  return {
    status: standstill ? 'idle' : 'online',
    activities: [{ type: ActivityType.Custom, name: 'status', state }],
  };
}
