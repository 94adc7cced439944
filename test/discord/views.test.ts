import fc from 'fast-check';
import { expect, test } from 'vitest';
import { checkMessage, messageBodySchema } from '../../scripts/sandbox/discord/message-rules.js';
import { admissionView } from '../../src/discord/views/admission.js';
import { historyView } from '../../src/discord/views/history.js';
import { plain } from '../../src/discord/views/markup.js';
import { repliesView } from '../../src/discord/views/measurements.js';
import { progressView, starterView, threadName } from '../../src/discord/views/progress.js';
import { queueView } from '../../src/discord/views/queue.js';
import { resultView } from '../../src/discord/views/result.js';
import { summaryOf } from '../../src/operations/shared/job-summary.js';
import { pageOf } from '../../src/support/page.js';
import { recipeOf, sourceOf } from '../helpers/plans.js';

test.each([
  ['[a](b)', '\\[a\\](b)'],
  ['-# small', '\\-# small'],
  ['\u200B # big', '\\# big'],
  ['>>> quote', '\\>\\>\\> quote'],
  ['1. first', '1\\. first'],
  ['<t:1:R> </quant:1> <#1>', '\\<t:1:R\\> \\</quant:1\\> \\<#1\\>'],
  ['@every\u2060one <@&1>', '@\u200Beveryone \\<@\u200B&1\\>'],
  ['||a|| `b` __c__ \\', '\\|\\|a\\|\\| \\`b\\` \\_\\_c\\_\\_ \\\\'],
  ['one\n✅ two\u2028three', 'one ✅ two three'],
  ['a\u202Eb\u0000c\uD800', 'abc'],
  ['https://a.example/f?Signature=x', 'https://a.example/f?\\[redacted\\]'],
  ['Q4_K_M, 4.5 bpw, 👩‍💻 https://a.example/_b_', 'Q4_K_M, 4.5 bpw, 👩‍💻 https://a.example/_b_'],
])('outside text %j is shown as %j', (text, shown) => {
  expect(plain(text)).toBe(shown);
});

const SCORES = { kl: 0.01, perplexity: 9, sourcePerplexity: 8, top1: 0.9, tokens: 99 };
const piece = fc.constantFrom(
  '@everyone',
  '<@666>',
  '[x](https://b.example)',
  '*',
  '\n',
  ' ',
  '😀',
  '\uD83D',
  '\\',
  'a',
);
const outside = fc
  .tuple(fc.array(piece, { maxLength: 6 }), fc.constantFrom(1, 30, 700))
  .map(([pieces, times]) => pieces.join('').repeat(times));
const maybe = (arbitrary) => fc.option(arbitrary, { nil: undefined });
const few = (arbitrary, maxLength) => fc.array(arbitrary, { maxLength, size: 'max' });
const variants = fc.record({
  recipe: fc.constant(recipeOf()),
  status: fc.constantFrom('waiting', 'running', 'published', 'existing', 'failed', 'cancelled'),
  price: fc.nat(),
  error: maybe(fc.record({ summary: outside })),
  result: maybe(
    fc.record({
      repo: fc.constant(`us/${'n'.repeat(96)}`),
      location: fc.constant(`https://hub.example/${'n'.repeat(190)}`),
      bytes: fc.nat(),
      warnings: few(outside, 2),
      measurement: fc.oneof(
        fc.record({ status: fc.constant('unmeasured'), reason: outside }),
        outside.map((name) => ({ status: 'measured', text: { name, digest: name.length % 3 }, ...SCORES })),
      ),
    }),
  ),
});
const jobs = fc.record({
  kind: fc.constant('quantize'),
  id: fc.nat(),
  source: fc.constantFrom('a/b', `a/${'_.'.repeat(47)}b`).map((id) => sourceOf({ id })),
  memberId: fc.constant('1'.repeat(20)),
  watcherIds: few(fc.constant('2'.repeat(20)), 150),
  channel: fc.constant({ id: '3' }),
  display: fc.constant({}),
  warnings: few(outside, 4),
  variants: fc.array(variants, { minLength: 1, maxLength: 16, size: 'max' }),
  startedAt: maybe(fc.constant(1)),
  finishedAt: maybe(fc.constant(2)),
  cancelledBy: maybe(fc.constant('1')),
  cancelReason: maybe(outside),
});

test("any job and any text make messages within Discord's limits, with no outside mention or masked link", () => {
  const property = fc.property(jobs, outside, fc.boolean(), (job, text, isPaused) => {
    const standstill = { kind: isPaused ? 'pause' : 'hold', reason: isPaused ? { summary: text } : text, until: 0 };
    const live = () => ({ stage: 'quantize', warnings: [text], progress: { fraction: 0.5, detail: text } });
    const views = [
      starterView(job),
      progressView(job, { jobsAhead: 2, standstill, live }),
      resultView(job, []),
      repliesView({ ...job, prompt: text, variants: job.variants.map((variant) => ({ ...variant, reply: text })) }),
      historyView({
        memberId: job.memberId,
        jobs: Array(5).fill(summaryOf(job, { showsPrivate: false })),
        total: 6,
        page: pageOf(0, 6, 5),
      }),
      queueView({
        jobs: Array(60).fill({ ...summaryOf(job, { showsPrivate: false }), waitMs: 60_000 }),
        standstill,
      }),
      admissionView({
        plan: job,
        job,
        joined: [],
        chosen: ['bpw'],
        balance: 0,
        jobsAhead: 1,
        standstill,
        jobById: () => job,
      }),
    ];
    for (const view of views) {
      const { content, embeds } = messageBodySchema.parse({ ...view, allowed_mentions: view.ping });
      checkMessage({ content: content ?? '', embeds: embeds ?? [], components: [], attachments: [], flags: 0 });
      expect(JSON.stringify(view)).not.toMatch(/@everyone|<@666>|\[x]\(|\\ud83d/);
    }
    expect(threadName(job).length).toBeLessThanOrEqual(100);
  });
  fc.assert(property, { seed: 4, numRuns: 50 });
});
