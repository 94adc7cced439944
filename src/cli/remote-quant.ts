import { setTimeout as sleep } from 'node:timers/promises';
import { createLogUpdate } from 'log-update';
import { z } from 'zod';
import { type JobDetail, jobDetailSchema } from '../operations/shared/job-detail.js';
import type { JobId } from '../store/job.js';
import { backoffMs } from '../support/backoff.js';
import { Failure, Refusal, sentences } from '../support/errors.js';
import { eventsIn } from '../support/event-stream.js';
import { formatBar, formatDuration, formatKl } from '../support/format.js';
import { parseJson } from '../support/text.js';
import { errorSchema } from '../web/errors.js';
import { queueSchema, submittedSchema } from '../web/routes/jobs.js';
import { type Report, columns, printable } from './output.js';
import { loadSettings } from './settings.js';
import { stopRequested } from './signals.js';

type Ask = (path: string, init?: RequestInit) => Promise<Response>;

/** These are about this machine, and mean nothing to a bot. */
const LOCAL_FLAGS = ['out', 'upload', 'release'];
const MAX_RECONNECTS = 30;

/** Orders from a running bot, and follows the job. `typed` holds only the flags that were given, so that the bot's defaults count. */
export async function quantOnServer(model: string, { server, ...typed }: Record<string, unknown>): Promise<Report> {
  const local = LOCAL_FLAGS.find((name) => name in typed);
  if (local)
    throw new Refusal('bad_usage', `--${local} does not go with --server, as the bot publishes. Leave it out.`);
  const ask = await clientOf(server);
  const order = submittedSchema.parse(
    await (await ask('/api/jobs', { method: 'POST', body: JSON.stringify({ url: model, ...typed }) })).json(),
  );

  for (const warning of order.warnings) console.error(`Warning: ${printable(warning)}`);
  const cost = order.price > 0 && `It costs ${order.price} EXP, which leaves you ${order.balance}.`;
  if (order.id !== null) console.error(sentences(`Job ${order.id} is queued.`, cost));
  for (const { label, jobId } of order.joined) console.error(`Job ${jobId} is making ${printable(label)} already.`);
  const ids = [...new Set([order.id ?? [], order.joined.map(({ jobId }) => jobId)].flat())];
  await Promise.race([
    follow(ask, ids),
    stopRequested().then(() =>
      Promise.reject(new Failure('interrupted', 'Stopped following. The job goes on, and /cancel ends it.')),
    ),
  ]);

  const jobs = await Promise.all(
    ids.map(async (id) => jobDetailSchema.parse(await (await ask(`/api/jobs/${id}`)).json())),
  );
  const made = jobs.flatMap(({ id, items }) =>
    items.filter((it) => id === order.id || order.joined.some(({ label }) => label === it.label)),
  );
  const variants: Partial<JobDetail['items'][number]>[] = [
    ...(order.id === null ? order.existing.map((it) => ({ ...it, status: 'already published' })) : []),
    ...made,
  ];
  const rows = variants.map((it) =>
    [
      it.label ?? '',
      it.status ?? '',
      it.kl === undefined ? '' : `KL ${formatKl(it.kl)}`,
      it.location ?? it.error?.message ?? '',
    ].map(printable),
  );
  const ok = variants.every(({ location }) => location !== undefined);
  const json = { ok, jobId: order.id, price: order.price, variants };
  return { text: columns(rows), json };
}

async function clientOf(given: unknown): Promise<Ask> {
  const { QUANTSMITH_TOKEN: token } = (await loadSettings()).settings;
  const server = z
    .url({ protocol: /^https?$/ })
    .safeParse(given)
    .data?.replace(/\/+$/, '');
  if (server === undefined)
    throw new Refusal('bad_usage', "--server takes the address of the bot's page, with http:// or https://.");

  return async (path, init) => {
    const headers = { 'content-type': 'application/json', ...(token && { authorization: `Bearer ${token}` }) };
    const response = await fetch(server + path, { ...init, headers }).catch((cause: unknown) => {
      throw new Failure(
        'server_unreachable',
        `${server} cannot be reached. Check the address, and that the bot is running.`,
        { cause },
      );
    });
    if (response.ok) return response;
    const {
      code = 'server_error',
      message = `${server} answered ${response.status}, and may not be a Quantsmith with WEB_URL set.`,
    } = parseJson(errorSchema, await response.text())?.error ?? {};
    const advice = response.status === 401 ? 'Put the token in QUANTSMITH_TOKEN.' : undefined;
    throw new (response.status < 500 ? Refusal : Failure)(code, printable(message), { advice });
  };
}

/** Resolves when none of these jobs is in the queue. It outlasts a restart of the bot. */
async function follow(ask: Ask, ids: JobId[]): Promise<void> {
  const live = process.stderr.isTTY ? createLogUpdate(process.stderr, { showCursor: true }) : undefined;
  let last = '';
  let failures = 0;
  while (ids.length > 0) {
    try {
      for await (const data of eventsIn(await ask('/api/events'))) {
        failures = 0;
        const open = queueSchema.parse(JSON.parse(data)).jobs.filter(({ id }) => ids.includes(id));
        if (open.length === 0) {
          live?.clear();
          return;
        }
        const text = open.flatMap((job) => linesOf(job, live !== undefined)).join('\n');
        if (text !== last) (live ?? console.error)(text);
        last = text;
      }
    } catch (error) {
      if (error instanceof Refusal || ++failures > MAX_RECONNECTS) throw error;
    }
    await sleep(Math.min(10_000, backoffMs(failures)));
  }
}

/** Without a terminal, a line changes only with the stage. */
function linesOf({ id, status, items }: JobDetail, isLive: boolean): string[] {
  const running = items.filter(({ doing }) => doing !== undefined);
  if (running.length === 0) return [`Job ${id} is ${status}.`];
  return running.map(({ label, doing, fraction = 0, detail, remainingMs, machine }) => {
    const figures = [
      formatBar(fraction, 20),
      `${Math.floor(fraction * 100)}%`,
      detail,
      remainingMs !== undefined && `${formatDuration(remainingMs)} left`,
    ];
    return printable([label, doing, machine && `on ${machine}`, ...(isLive ? figures : [])].filter(Boolean).join('  '));
  });
}
