import { type APIButtonComponent, ButtonStyle, userMention } from 'discord.js';
import { sizeOfQuant } from '../../formats/quant.js';
import { type Errand, type JobId, type QuantizeJob, type Trial, nameOfJob } from '../../store/job.js';
import { textForMembers } from '../../support/errors.js';
import { formatBytes, truncate } from '../../support/format.js';
import { dotted, plain } from './markup.js';
import { type Line, type View, button, embed, rows } from './view.js';

const GRID_FILE = 'drawings.png';
/** After this long, the member has probably left the thread. */
const PING_AFTER_MS = 60_000;

/** For a job's result. */
export function tryButtons({ id, source, variants }: QuantizeJob): APIButtonComponent[] {
  const indexes = variants.flatMap(({ result }, at) => (result ? [at] : []));
  if (indexes[0] === undefined || source.purpose) return [];
  return [
    indexes.length === 1 ? talkButton('Try it', id, indexes[0]) : button('Try it', `try:${id}`, ButtonStyle.Primary),
    button('Speed test', `speed:${id}`),
    button('Drawing test', `draw:${id}`),
  ];
}

export function talkButton(label: string, jobId: number, index: number, follows?: JobId): APIButtonComponent {
  return button(label, `chat:${jobId}:${index}:${follows ?? ''}`, ButtonStyle.Primary);
}

/** Holds no outside text, and names the trial, so that it can be recognized after a restart. */
export function bareTrialView({ id, activity, memberId, createdAt, finishedAt = createdAt }: Trial): View {
  return {
    content: `For ${userMention(memberId)}'s ${activity} (${nameOfJob(id)}):`,
    ping: { users: finishedAt - createdAt > PING_AFTER_MS ? [memberId] : [] },
  };
}

export function trialView(job: Trial, grid: Buffer | undefined): View {
  const { activity, errands } = job;
  const { findings, label = '' } = errands[0] ?? {};
  const prompt = `> ${plain(truncate(job.prompt, 300))}`;
  const problems = errands.map(problemOf);
  if (activity === 'chat') {
    const lines = [prompt, ...(findings ? replyLines(findings.reply) : problems)];
    const footer = dotted(`Turn ${job.earlier.length + 1}`, "These are the model's words, not the bot's");
    const next = findings && [talkButton('Reply', job.of, job.variantIndex ?? 0, job.id)];
    return {
      ...bareTrialView(job),
      embeds: [embed({ title: plain(label), lines, footer })],
      components: rows(next ?? []),
    };
  }
  if (activity === 'speed test') {
    const lines = [...errands.map(speedLine), ...problems];
    return { ...bareTrialView(job), embeds: [embed({ title: 'Speed of generating text', lines })] };
  }
  const image = grid && { url: `attachment://${GRID_FILE}` };
  return {
    ...bareTrialView(job),
    embeds: [
      embed({ title: 'Drawings', lines: [prompt, ...problems], image, footer: 'Each variant wrote its own SVG' }),
    ],
    files: grid && [{ name: GRID_FILE, data: grid }],
  };
}

function replyLines(reply = ''): Line[] {
  const lines = reply.trim().split(/\n/).map(plain);
  return reply.trim() === '' ? ['*It said nothing.*'] : lines;
}

function speedLine({ label, quant, findings, worker }: Errand): Line {
  if (!findings) return undefined;
  const { speed } = findings;
  const figure = speed
    ? `**${speed.tokensPerSecond.toFixed(speed.tokensPerSecond < 100 ? 1 : 0)} tokens/s** on ${plain(speed.machine)}`
    : 'its answer was too short to time';
  return dotted(`**${label}**`, formatBytes(sizeOfQuant(quant)), figure, worker && `worker ${plain(worker)}`);
}

function problemOf({ label, findings, error }: Errand): Line {
  return !findings && `❌ **${label}** ${error ? plain(truncate(textForMembers(error), 400)) : 'was cancelled.'}`;
}
