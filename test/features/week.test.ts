import { gguf } from '@huggingface/gguf';
import { expect, test } from 'vitest';
import { textOf } from '../../scripts/sandbox/discord/index.js';
import { changed, newWeights } from '../helpers/changes.js';
import { MODEL, SAMPLE, startWorld } from '../helpers/world.js';

const [GGUF, EXL3] = ['Sample-GGUF', 'Sample-exl3-4.00bpw'];
const TEMPLATE =
  "{% for message in messages %}{{ '<|im_start|>' + message['role'] + ': ' + message['content'] + '<|im_end|>' }}{% endfor %}";

test("a publisher's week", async () => {
  const world = await startWorld({
    env: { WATCH_INTERVAL_SECONDS: '1', HUB_COMMANDS_PER_MINUTE: '0', MEASURE_TOKENS: '512' },
  });
  const { sandbox, hub, admin, member, say, quant, manifest, cli } = world;
  hub.settings.rateLimits = { api: 1e9, resolvers: 1e9 };
  let bot = await sandbox.startBot();
  const repo = (name) => hub.repo(`${hub.user}/${name}`);
  const card = (name) => repo(name).read('README.md').toString();
  const ours = () => hub.repoIds().filter((id) => id.startsWith(`${hub.user}/`));
  const balance = async () => (await world.balances())[member.id];
  async function finished(reply) {
    const ids = [...(await reply).matchAll(/job (\d+)/gi)].map(([, id]) => id);
    expect(ids, await reply).not.toEqual([]);
    for (const id of ids) expect(textOf(await sandbox.result(id))).toContain('is done');
  }
  async function opened(type) {
    const path = `Sample-${type}.gguf`;
    const { metadata, tensorDataOffset } = await gguf(repo(GGUF).pathOf(path), { allowLocalFile: true });
    return { metadata, tensors: repo(GGUF).read(path).subarray(Number(tensorDataOffset)) };
  }

  // Quick files first, and then a better one in the same place.
  await finished(quant({ bpw: 'Q4_K_M Q8_0', profile: 'fast' }));
  await finished(quant({ bpw: '4' }));
  const better = quant({ bpw: 'Q4_K_M Q8_0' });
  expect(await better).toMatch(/costs 10 EXP.*Q8_0 is already published.*Q4_K_M will be replaced/s);
  await finished(better);
  expect(manifest(GGUF).variants.map(({ recipe }) => [recipe.calRows, recipe.headBits])).toEqual([
    [32, 6],
    [null, 8],
  ]);
  expect(await quant({ bpw: 'Q4_K_M', profile: 'fast' })).toMatch(/already published.*free/);
  expect(await say(member, 'estimate', { url: MODEL, bpw: 'Q4_K_M' })).toContain('[published]');
  expect(await say(admin, 'note', { url: MODEL, text: 'Ask in [our forum](https://example.org).' })).toContain(
    '2 cards',
  );
  const before = await opened('Q4_K_M');
  expect(before.metadata).toMatchObject({ 'general.license': 'cc0-1.0', 'general.size_label': '1.7M' });

  // The author corrects the template, and the bot is killed between two of the refresh's commits.
  const corrected = await hub.addModel(MODEL, {
    files: {
      ...changed('tokenizer_config.json', { chat_template: TEMPLATE }),
      ...changed('generation_config.json', { temperature: 0.5 }),
      ...changed('config.json', { pad_token_id: 1 }),
    },
  });
  const refreshing = await quant({ bpw: 'Q8_0' });
  expect(refreshing).toMatch(/first refreshes.*already published/s);
  await hub.until(() => repo(GGUF).commits.find(({ summary }) => summary.startsWith('Refresh')));
  await bot.stop('SIGKILL');
  bot = await sandbox.startBot();
  await finished(refreshing);
  const after = await opened('Q4_K_M');
  expect(after.tensors.equals(before.tensors)).toBe(true);
  expect(after.metadata).toEqual({
    ...before.metadata,
    kv_count: before.metadata.kv_count + 1n,
    'tokenizer.chat_template': TEMPLATE,
    'general.sampling.temp': 0.5,
  });
  expect(JSON.parse(repo(EXL3).read('tokenizer_config.json')).chat_template).toBe(TEMPLATE);
  expect(JSON.parse(repo(EXL3).read('config.json'))).toMatchObject({
    pad_token_id: 1,
    quantization_config: { bits: 4 },
  });
  for (const name of [GGUF, EXL3]) {
    expect(card(name)).toMatch(
      /Updated on.*chat template and sampling defaults changed.*our forum.*temperature 0\.5.*user: /s,
    );
    expect(card(name)).toContain(`/tree/${corrected}`);
  }
  expect([await balance(), ours().length]).toEqual([60, 2]);
  expect((await cli(['chat', `${hub.user}/${GGUF}:Q8_0`, '--prompt', 'Hi', '--max-tokens', '4'])).code).toBe(0);

  // The operator does the same from a terminal.
  await hub.addModel(MODEL, { files: changed('generation_config.json', { temperature: 0.25 }) });
  for (const status of ['refreshed', 'current'])
    expect((await cli(['refresh', MODEL, '--json'])).json).toMatchObject({
      ok: true,
      repos: [GGUF, EXL3].map((it) => ({ repo: `${hub.user}/${it}`, status })),
    });

  // New weights get a repo of their own, until an admin has the old links serve them.
  const interim = `${GGUF}-${(await hub.addModel(MODEL, { files: newWeights() })).slice(0, 7)}`;
  await finished(quant({ bpw: 'Q8_0' }));
  expect(card(GGUF)).toMatch(new RegExp(`new_version: ${hub.user}/${interim} .*earlier version.*/${interim}\\)`, 's'));
  expect(card(interim)).toMatch(new RegExp(`earlier version.*/${GGUF}\\).*our forum`, 's'));
  expect(await say(member, 'refresh', { url: MODEL })).toContain("An admin's /refresh");
  await finished(say(admin, 'refresh', { url: MODEL }));
  expect(
    (await opened('Q8_0')).tensors.equals(
      repo(interim)
        .read('Sample-Q8_0.gguf')
        .subarray(-(await opened('Q8_0')).tensors.length),
    ),
  ).toBe(true);
  expect(card(GGUF)).toMatch(/weights changed.*our forum/s);
  expect(card(GGUF) + card(interim) + card(EXL3)).not.toMatch(/new_version|earlier version/);
  hub.deleteRepo(`${hub.user}/${interim}`);
  expect(await quant({ bpw: 'all', format: 'gguf' })).toContain('Ask for fewer');
  await finished(quant({ bpw: 'Q6_K', profile: 'fast', free: true }, admin));
  expect([await balance(), ours().length]).toEqual([50, 2]);

  // A watch orders the author's next model, also after a restart.
  expect(await say(admin, 'watch', { owner: 'acme', bpw: 'Q8_0', private: true })).toContain('Watching');
  await bot.stop();
  await hub.addModel('acme/Next', { dir: SAMPLE });
  await sandbox.startBot();
  await finished(world.shown(/watch asked for.*Next/).then(textOf));
  expect(await say(member, 'quants')).not.toContain('Next');
  expect(await say(admin, 'publish', { quant: 'acme/Next' })).toContain('now public');
  expect(await say(member, 'quants', { search: 'next' })).toMatch(/Next-GGUF.*Q8_0/s);
  expect(await say(admin, 'watch')).toContain('acme');
  expect(await say(admin, 'unwatch', { owner: 'acme' })).toContain('no longer');
  expect(await say(member, 'health')).toMatch(/➖ \*\*EXL2\*\*: ExLlamaV2 is not set up on this machine\.$/m);
});
