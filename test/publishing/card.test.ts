import { readFile } from 'node:fs/promises';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { parse } from 'yaml';
import { readCard } from '../../scripts/sandbox/hub/card.js';
import { inheritedFrom } from '../../src/model/inherited.js';
import { checkTemplate } from '../../src/publishing/card/check.js';
import { chartOf, familyOf } from '../../src/publishing/card/family.js';
import { frontMatters } from '../../src/publishing/card/metadata.js';
import { BUILT_IN_TEMPLATE, fillTemplate } from '../../src/publishing/card/template.js';
import { cardVariables } from '../../src/publishing/card/variables.js';
import { writeFiles } from '../helpers/models.js';
import { recipeOf, sourceOf } from '../helpers/plans.js';
import { scratchDir } from '../helpers/scratch.js';
import { measured, variantOf } from './variants.js';

const endpoint = 'https://huggingface.co';
const familyFrom = (variants, format = 'gguf') =>
  familyOf(
    Object.entries(variants).map(([bpw, facts]) => ({
      ...variantOf(recipeOf(bpw, { format }), facts),
      home: 'Home',
      link: `link${bpw}`,
    })),
  );
const variablesOf = (family, source = {}) =>
  cardVariables({ source: sourceOf(source), family, home: 'Home', repo: 'us/Home', endpoint, hasChart: true });
const cardOf = (family, source = {}) => fillTemplate(BUILT_IN_TEMPLATE, variablesOf(family, source));
const yamlIn = (card) => parse(/```yaml\n(.*?)```/s.exec(card)[1]);

test('the pick is the smallest within the limit, else the closest, and one figure makes no pick', () => {
  expect(familyFrom({ 3: measured(0.051), 5: measured(0.05), 8: measured(0) }).pick.name).toBe('Q5_K_M');
  expect(familyFrom({ 2: measured(0.5), 3: measured(0.1), 4: measured(0.2) }).pick.name).toBe('Q3_K_M');
  expect(familyFrom({ 4: measured(0.01), 8: {} }).pick).toBeUndefined();
});

test("a GGUF's commands fetch and use its mmproj file, and no other companion", async () => {
  const companions = ['mmproj-Model-F16.gguf', 'other.gguf'].map((path) => ({ path, sizeBytes: 1 }));
  const card = await cardOf(familyFrom({ 4: { companions } }));
  const commands = card.slice(card.indexOf('## Download'), card.indexOf('## Recipe'));
  expect(commands).toMatch(/hf download[^`]*mmproj-Model-F16\.gguf/);
  expect(commands.match(/--mmproj mmproj-Model-F16\.gguf/g)).toHaveLength(2);
  expect(commands).not.toContain('other.gguf');
  expect(await cardOf(familyFrom({ 4: {} }))).not.toContain('mmproj');
});

test('figures from different texts share no table or chart, and an unmeasured variant says why', async () => {
  const unmeasured = { measurement: { status: 'unmeasured', reason: 'Out of memory.' } };
  const family = familyFrom({ 2: measured(0.001, 'notes'), 4: measured(0.03), 5: measured(0.01), 8: unmeasured });
  const card = await cardOf(family, { footprint: { cacheBytesPerToken: 2 ** 17, embeddingBytes: 0 } });
  const tables = card
    .replaceAll('&nbsp;', ' ')
    .split('\n\n')
    .filter((block) => block.includes('| VRAM |'));
  expect(tables.map((table) => table.split('\n').slice(2))).toEqual([
    ['| **[Q4_K_M](link4)** ★ | 4.00 GB | 5.5 GiB | 0.030 | - | 7.50 | 91.2% |', expect.stringContaining('Q5_K_M')],
    [expect.stringContaining('Q2_K')],
    ['| [Q8_0](link8) | 8.00 GB | 9.3 GiB | not measured |'],
  ]);
  expect(card).toContain('**Q8_0:** Out of memory.');
  expect(card).toContain('8,192 tokens of notes');
  expect(chartOf(sourceOf(), family).points.map((it) => it.label)).toEqual(['Q4_K_M', 'Q5_K_M']);
});

test('the set-up names the pick and a context that the model takes', async () => {
  const footprint = { cacheBytesPerToken: 1, embeddingBytes: 0, maxContext: 1000 };
  const family = familyFrom({ 4: measured(0.2), 6: measured(0.01) });
  const card = await cardOf(family, { footprint });
  expect(card).toContain('hf.co/us/Home:Q6_K');
  expect(yamlIn(card).models.Q6_K.cmd).toMatch(/--port \$\{PORT}\n--model Q6_K.gguf\n--ctx-size 1000\n/);
  expect(await cardOf(family, { private: true })).toMatch(/hf auth login.*FROM \.\/Q6_K\.gguf/s);

  const exl3 = await cardOf(familyFrom({ 4: { chat: 'tools' } }, 'exl3'), { footprint });
  expect(yamlIn(exl3)).toEqual({ model: { model_name: 'Home', max_seq_len: 1000, cache_size: 1024 } });
  expect(exl3).toMatch(/supports tool calls.*250 rows of 2048 tokens.*converter 1\.2.*0\.9\.0/s);
});

test("a stranger's words make no markup, link or template code", async () => {
  const text = '<b>x</b> [a](b) | ``` {{ 6 * 7 }} https://example.com www.example.com\n# Title';
  const facts = { warnings: [text], engine: text, ...measured(0.1, text), files: [{ path: text }] };
  const card = await cardOf(familyFrom({ 4: facts }), { id: text, folder: '/models/x' });
  const prose = card.replace(/^```\w+\n.*?^```$/gms, '');
  expect(prose).not.toMatch(/<b>|\[a]|```|:\/\/example|www\.example|^# Title/m);
  expect(prose).toContain('{{ 6 &#42; 7 }}');
  expect(card).toMatch(/--model [\w./-]+ \\\n/);
});

test.each([
  ['./LICENSE.md', 'LICENSE.md'],
  [undefined, 'LICENSE.md'],
  ['legal/terms.pdf', `${endpoint}/acme/Model/blob/${'a'.repeat(40)}/legal/terms.pdf`],
  ['https://example.com/terms', 'https://example.com/terms'],
  ['../../x', 'LICENSE.md'],
])('the licence link %s becomes one that works from the quant', (given, link) => {
  const inherited = inheritedFrom({ license: 'other', license_name: 'Acme', license_link: given });
  const source = sourceOf({ inherited, files: [{ path: 'LICENSE.md' }] });
  const [fullest] = frontMatters({ source, format: 'gguf', endpoint, owner: 'us' });
  expect(readCard(fullest).data).toMatchObject({ license: 'other', license_name: 'acme', license_link: link });
});

test('a template that is missing, broken, empty or has metadata of its own is reported', async () => {
  const bad = { syntax: '{% for %}', filter: '{{ name | nonsense }}', empty: '{{ typo }}', metadata: '---\na: b\n---' };
  const dir = await writeFiles(scratchDir(), bad);
  for (const name of [...Object.keys(bad), 'missing'])
    expect(await checkTemplate(join(dir, name)), name).toMatchObject([{ status: 'fail' }]);
  expect(await checkTemplate(BUILT_IN_TEMPLATE)).toMatchObject([{ status: 'ok' }]);
});

test('the manual lists every variable of a template', async () => {
  const manual = await readFile('docs/publishing.md', 'utf8');
  for (const name of Object.keys(variablesOf(familyFrom({ 4: {} })))) expect(manual).toContain(`\`${name}\``);
});

test('a released ruin is marked in the table that its siblings share, and is never the pick', async () => {
  const ruined = { ...measured(0.001), warnings: ['Its layers are damaged.'], ruined: true };
  const card = await cardOf(familyFrom({ 2: ruined, 4: measured(0.03), 8: measured(0.002) }));
  expect(card).toMatch(/\| \[Q2_K\]\(link2\)&nbsp;⚠️&nbsp;\*\*ruined\*\* \|/);
  expect(card).toContain('Recommended: [Q4_K_M]');
  expect(card).toContain('- **Q2_K:** Ruined, so do not use it.');
  expect(card).toContain(
    "- **Q4_K_M:** Very close to the source. It favours the source's next token 91.2% of the time, and its perplexity is 3.4% higher.",
  );
});

test('a prompt format keeps its blank lines, and cannot leave its code block', async () => {
  const promptFormat = '[user]\n\n\n{prompt}\n```\n# Mine';
  expect(await cardOf(familyFrom({ 4: { promptFormat } }))).toContain(`\`\`\`\`text\n${promptFormat}\n\`\`\`\`\n`);
});

test.each([{ tags: ['a', 'Not-For-All-Audiences'] }, { 'not-for-all-audiences': true }])('%j carries over', (card) => {
  const forms = frontMatters({ source: sourceOf({ inherited: inheritedFrom(card) }), format: 'gguf', endpoint });
  for (const form of forms) expect(readCard(form).data.tags).toContain('not-for-all-audiences');
});
