import fc from 'fast-check';
import { expect, test } from 'vitest';
import { isRepoId } from '../../src/model/names.js';
import { parseReference } from '../../src/model/reference.js';
import { repoName } from '../../src/publishing/repo-names.js';
import { recipeOf } from '../helpers/plans.js';
import { SEEDED, attempt, refusal } from './refusals.js';

const ID = 'Acme/Tiny-1.5B';
const PAGE = `https://huggingface.co/${ID}`;
const SHA = '0123abcdef'.repeat(4);
const read = (input) => attempt(() => parseReference(input, 'https://mirror.test/hub'));

test.each([
  ...[ID, ` ${ID}\u200B\n`, `models/${ID}`, `hf.co/${ID}`, `HTTP://WWW.HuggingFace.CO/Models/${ID}`],
  ...[`mirror.test/hub/${ID}`, `https://mirror.test/hub/${ID}`, `hf://${ID}`, `hf://${ID}/config.json`],
  ...[`git@hf.co:${ID}`, `ssh://git@hf.co/${ID}.git`, `hf.co/${ID}:Q4_K_M`],
  ...['', '/', '.git', '?library=x#use', '/discussions/3', '/settings', '/tree', '.'].map((end) => PAGE + end),
  ...[`<${PAGE}>`, `\`${ID}\``, `[a model](${PAGE})`, `[a](<${PAGE}>).`, `||${PAGE}||`, `**${ID}**`, `(${PAGE})`],
])('%j names the model', (input) => {
  expect(read(input)).toEqual({ id: ID });
});

test.each([
  ...['tree', 'blob', 'resolve', 'raw', 'blame', 'TREE'].map((page) => [`${PAGE}/${page}/Dev/a/b.json?x=1`, 'Dev']),
  [`${PAGE}/tree/feature%2Fx/dir`, 'feature/x'],
  [`${PAGE}/tree/refs%2Fpr%2F7`, 'refs/pr/7'],
  [`${PAGE}/blob/REFS/PR/7/config.json`, 'refs/pr/7'],
  [`${PAGE}/tree/refs/convert/parquet/dir`, 'refs/convert/parquet'],
  [`${PAGE}/commit/${SHA.toUpperCase()}`, SHA],
  [`hf://models/${ID}@v1.0/config.json`, 'v1.0'],
  [`${ID}@refs/pr/7`, 'refs/pr/7'],
])('%s pins %s', (input, revision) => {
  expect(read(input)).toEqual({ id: ID, revision });
});

test.each(['dataset', 'space', 'collection', 'bucket', 'kernel'])('a link to a %s is called one', (kind) => {
  for (const start of ['', 'hf://', 'https://hf.co/']) {
    expect(read(`${start}${kind}s/${ID}`)).toEqual(refusal('not_a_model', `is a ${kind}`));
  }
});

test.each([
  ['gpt2', 'an owner and a name'],
  ['hf.co/models/gpt2', 'an owner and a name'],
  [`https://other.test/${ID}`, 'not on Hugging Face'],
  [`huggingface.co.other.test/${ID}`, 'not on Hugging Face'],
  [`https://huggingface.co@other.test/${ID}`, 'not on Hugging Face'],
  [`${PAGE}/ ${PAGE}`, 'one model'],
  ['acme/../x', 'not a model id'],
  ['acme/a%2Fb', 'not a model id'],
  [`${PAGE}/tree/a%2F..%2Fb`, 'invalid revision'],
  [`${ID}@one@two`, 'invalid revision'],
])('%s is refused: %s', (input, why) => {
  expect(read(input)).toEqual(refusal('invalid_model', why));
});

test('a token pasted with a link is not repeated', () => {
  const token = `hf_${'a'.repeat(34)}`;
  expect(read(`https://me:${token}@huggingface.co/${ID}`).message).not.toContain(token);
});

test('whatever is typed gives a refusal, or an id and revision that stay in their place in a URL', () => {
  const bits = ['/', '/', '..', '.', '%2F', '%2e', '%', '\\', '@', ':', '?', '#', 'a', 'b', '/tree/', 'refs/pr/', '\0'];
  const start = fc.constantFrom('', 'a/', 'a/b', 'a/b@', 'hf://', 'https://', 'https://hf.co/', 'hf.co/a/b/tree/');
  const rest = fc.oneof(fc.string({ unit: fc.constantFrom(...bits) }), fc.string({ unit: 'binary' }));
  let accepted = 0;
  const property = fc.property(start, rest, (first, second) => {
    const result = read(first + second);
    if (result instanceof Error) return;
    accepted++;
    expect(result.id).toMatch(/^\w[\w.-]*\/\w[\w.-]*$/);
    const path = `/${result.id}/tree/${encodeURIComponent(result.revision ?? 'main')}`;
    expect(new URL(path, 'https://hub.test').href).toBe(`https://hub.test${path}`);
    expect(result.revision ?? '').not.toMatch(/\.\.|^\/|\\/);
  });
  fc.assert(property, { ...SEEDED, numRuns: 2000 });
  expect(accepted).toBeGreaterThan(50);
});

test('a folder of any name gives a valid repo name that keeps its bitrate', () => {
  const names = fc.oneof(fc.string({ unit: 'binary' }), fc.string({ maxLength: 200, size: 'max' }));
  const property = fc.property(names, (folder) => {
    const name = repoName({ id: folder }, recipeOf('4.25'), { owner: false, suffixes: ['h8'] });
    return isRepoId(`us/${name}`) && name.endsWith('-exl3-4.25bpw-h8');
  });
  fc.assert(property, SEEDED);
});
