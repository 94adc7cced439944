import { type APIButtonComponent, ButtonStyle, userMention } from 'discord.js';
import { formatNamed } from '../../formats/index.js';
import type { Job, Variant } from '../../store/schemas.js';
import { formatBytes, truncate } from '../../support/format.js';
import { dotted, notice, plain } from './markup.js';
import { type Line, type View, button, embed, rows } from './view.js';

const GRID_FILE = 'drawings.png';
/** After this long, the member has probably left the thread. */
const PING_AFTER_MS = 60_000;

/** For a job's result. */
export function tryButtons({ id, variants }: Job): APIButtonComponent[] {
  const places = variants.flatMap(({ result }, at) => (result ? [at] : []));
  if (places[0] === undefined) return [];
  return [
    places.length === 1 ? talkButton('Try it', id, places[0]) : button('Try it', `try:${id}`, ButtonStyle.Primary),
    button('Speed test', `speed:${id}`),
    button('Drawing test', `draw:${id}`),
  ];
}

export function talkButton(label: string, jobId: number, place: number, follows?: number): APIButtonComponent {
  return button(label, `chat:${jobId}:${place}:${follows ?? ''}`, ButtonStyle.Primary);
}

/** Holds no outside text, and names the job, so that it can be recognized after a restart. */
export function bareTryView({ id, purpose, memberId, createdAt, finishedAt = createdAt }: Job): View {
  return {
    content: `For ${userMention(memberId)}'s ${purpose?.kind ?? 'try'} (job ${id}):`,
    ping: { users: finishedAt - createdAt > PING_AFTER_MS ? [memberId] : [] },
  };
}

export function tryView(job: Job, grid: Buffer | undefined): View {
  const { purpose, variants } = job;
  const { errand, findings, recipe } = variants[0] ?? {};
  const asked = errand?.kind === 'reply' ? errand : undefined;
  const prompt = `> ${plain(truncate(asked?.prompt ?? '', 300))}`;
  const problems = variants.map(problemOf);
  if (purpose?.kind === 'chat') {
    const lines = [prompt, ...(findings ? replyLines(findings.reply) : problems)];
    const footer = dotted(`Turn ${(asked?.earlier.length ?? 0) + 1}`, "These are the model's words, not the bot's");
    const next = findings && [talkButton('Reply', purpose.of, purpose.place ?? 0, job.id)];
    return {
      ...bareTryView(job),
      embeds: [embed({ title: plain(recipe?.label ?? ''), lines, footer })],
      components: rows(next ?? []),
    };
  }
  if (purpose?.kind === 'speed test') {
    const note = recipe && formatNamed(recipe.format).speedNote;
    const lines = [...variants.map(speedLine), ...problems, note];
    return { ...bareTryView(job), embeds: [embed({ title: 'Speed of generating text', lines })] };
  }
  const image = grid && { url: `attachment://${GRID_FILE}` };
  return {
    ...bareTryView(job),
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

function speedLine({ recipe, findings, estimatedBytes, worker }: Variant): Line {
  if (!findings) return undefined;
  const { speed } = findings;
  const figure = speed
    ? `**${speed.tokensPerSecond.toFixed(speed.tokensPerSecond < 100 ? 1 : 0)} tokens/s** on ${plain(speed.machine)}`
    : 'its answer was too short to time';
  return dotted(`**${recipe.label}**`, formatBytes(estimatedBytes), figure, worker && `worker ${plain(worker)}`);
}

function problemOf({ recipe, findings, error }: Variant): Line {
  return !findings && `❌ **${recipe.label}** ${error ? notice(truncate(error.message, 400)) : 'was cancelled.'}`;
}
