import { expect, test } from 'vitest';
import { klLimit } from '../../src/pipeline/scoring.js';
import { withMeasurement } from '../../src/pipeline/stages/measure.js';
import { Failure } from '../../src/support/errors.js';
import { writeFiles } from '../helpers/models.js';
import { recipeOf } from '../helpers/plans.js';
import { scratchDir } from '../helpers/scratch.js';

const scores = { kl: 0.02, perplexity: 8.1, sourcePerplexity: 8, top1: 0.9, tokens: 100 };
const TOOLS = '{%- if tools %}x{% endif %}';

async function run({ source, kept, engine = {}, signal = new AbortController().signal, maxTokens = 100 }) {
  const sourceDir = await writeFiles(scratchDir(), {
    'tokenizer_config.json': JSON.stringify({ chat_template: source }),
  });
  return withMeasurement(
    { variant: { warnings: [] } },
    {
      runtime: { measure: async () => scores, chatTemplate: async () => kept, reply: async () => 'Hi', ...engine },
      task: { recipe: recipeOf(), sourceDir, signal, onProgress() {} },
      evaluation: maxTokens > 0 ? { text: { path: '', name: 'Text', digest: 'd' }, maxTokens } : undefined,
      prompt: 'Hello',
      redact: (text) => text,
    },
  );
}

test.each([
  ['none', undefined, undefined],
  ['lost', '{{ messages }}', undefined],
  ['lost', '{{ messages }}', '{{ other }}'],
  ['chat', 'You have no tools. {{ messages }}\r\n', 'You have no tools. {{ messages }}\n'],
  ['tools', TOOLS, TOOLS],
  [
    'tools',
    [
      { name: 'default', template: 'a' },
      { name: 'tool_use', template: TOOLS },
    ],
    'a',
  ],
])('chat support is %s for %j kept as %j', async (chat, source, kept) => {
  const { variant } = await run({ source, kept });
  expect(variant.chat).toBe(chat);
  expect(variant.warnings).toHaveLength(chat === 'lost' ? 1 : 0);
});

test('the KL limit halves with each bit of the weaker of body and head, down to a floor', () => {
  expect(['1', '2', '4', '5', '6', '8'].map((bpw) => klLimit(recipeOf(bpw)))).toEqual([8, 4, 1, 0.5, 0.25, 0.25]);
  expect(klLimit(recipeOf('8', { headBits: 3 }))).toBe(2);
});

test('a prompt that cannot be run, or measuring that is off, costs nothing and makes up no figure', async () => {
  const made = await run({ maxTokens: 0, engine: { reply: () => Promise.reject(new Error('no room')) } });
  expect(made).toMatchObject({ ruin: undefined, reply: expect.stringContaining('could not be run') });
  expect(made.variant.measurement).toEqual({ status: 'unmeasured', reason: expect.stringContaining('switched') });
});

test.each([
  [20, 0],
  [900, 1],
])('a source whose perplexity is 8 in short windows and %i in the long one gets %i warnings', async (far, warnings) => {
  const longWindow = { tokens: 8192, kl: 0.02, sourcePerplexity: far };
  const measure = async () => ({
    ...scores,
    tokens: 8192,
    sourcePerplexity: 8 ** (7 / 8) * far ** (1 / 8),
    longWindow,
  });
  const { variant } = await run({ engine: { measure } });
  expect(variant.warnings).toEqual(
    Array(warnings).fill(expect.stringMatching(/is 900\.0 near 8192 .* 8\.00 in short.*rope/)),
  );
});

test("an engine's error gets a second try, which still finds a ruined quant", async () => {
  const answers = [
    () => Promise.reject(new Failure('measure_failed', 'CUDA error.')),
    async () => ({ ...scores, kl: 9 }),
  ];
  expect((await run({ engine: { measure: () => answers.shift()() } })).ruin).toContain('KL divergence is 9.00');
});

test('an interruption is not mistaken for a measurement that cannot run', async () => {
  const signal = AbortSignal.abort(new Error('shutdown'));
  await expect(run({ signal, engine: { measure: () => Promise.reject(signal.reason) } })).rejects.toBe(signal.reason);
});

test.each([
  ['a killed process', new Failure('engine_crashed', 'It was killed.', { next: 'retry' }), 'retry'],
  ['a full disk', Object.assign(new Error('write'), { code: 'ENOSPC' }), 'pause'],
])('%s is not taken for a quant that cannot be measured', async (_, fault, next) => {
  await expect(run({ engine: { measure: () => Promise.reject(fault) } })).rejects.toMatchObject({ next });
});
