import { cpSync, readFileSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { execa } from 'execa';
import { beforeAll, expect, test } from 'vitest';
import { readFolderFacts } from '../../src/model/facts.js';
import { mendSource } from '../../src/model/mends/apply.js';
import { writeWorkingCopy } from '../../src/model/working-copy.js';
import { newEngine, outputOf, recipeOf, taskFor, tinyModel } from '../formats/gguf/fixtures.js';
import { scratchDir } from '../helpers/scratch.js';
import { PYTHON, referenceDir } from './environment.js';
import { encode, openModel } from './gguf-model.js';

/** ExLlama reads tokenizer.json with this library. */
const ENCODE = `
import json, sys, tokenizers
tokenizer = tokenizers.Tokenizer.from_file("tokenizer.json")
json.dump([[text, tokenizer.encode(text).ids] for text, _ in json.load(sys.stdin)], sys.stdout)`;

let references;
beforeAll(async () => {
  references = await referenceDir('older_tokenizers');
});

test.each(['llama', 'llama-first', 'gemma', 'gpt2', 'qwen2', 'tekken'])(
  'without a tokenizer.json, the working copy and the GGUF of %s give the tokens that transformers does',
  async (name) => {
    const [sourceDir, dir] = [tinyModel({ config: { vocab_size: 512, eos_token_id: 2 } }), scratchDir()];
    rmSync(join(sourceDir, 'tokenizer.json'));
    cpSync(join(references, name), sourceDir, { recursive: true });
    const task = taskFor(dir, recipeOf('Q8_0', 8));
    await writeWorkingCopy(await mendSource(await readFolderFacts(sourceDir), []), { sourceDir, dir }, task);

    const input = readFileSync(join(references, `${name}.json`), 'utf8');
    const expected = JSON.parse(input);
    expect(JSON.parse((await execa(PYTHON, ['-c', ENCODE], { cwd: dir, input })).stdout)).toEqual(expected);
    await newEngine().quantize(task);
    const model = openModel(outputOf(task));
    expect(expected.map(([text]) => [text, encode(model, text)])).toEqual(expected);
  },
);
