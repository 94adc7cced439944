import { readFile, readdir } from 'node:fs/promises';
import { basename, join } from 'node:path';
import { z } from 'zod';
import type { CalibrationText } from '../formats/engine.js';
import { Failure, messageOf } from '../support/errors.js';
import { packagePath } from '../support/package.js';
import { readTextFile } from '../support/text-file.js';

/** This many words in a row in common with the evaluation text are left out. */
const SHARED_WORDS = 10;

const conversationsSchema = z.array(z.array(z.object({ role: z.string(), content: z.string() })));

/** The operator's text or our own, without whatever it shares with the text that variants are measured on. */
export async function calibrationText(file: string | undefined, evaluationPath?: string): Promise<CalibrationText> {
  const { name, text, conversations } = file === undefined ? await builtInText() : await operatorsText(file);
  const measured = new Set(evaluationPath === undefined ? [] : phrasesOf(await readFile(evaluationPath, 'utf8')));
  const isUnseen = (part: string): boolean => !phrasesOf(part).some((phrase) => measured.has(phrase));
  return {
    name,
    text: withoutPhrases(text, measured),
    conversations: conversations.filter((messages) => messages.every(({ content }) => isUnseen(content))),
  };
}

async function builtInText(): Promise<CalibrationText> {
  const read = (name: string): Promise<string> => readFile(join(packagePath('assets/calibration'), name), 'utf8');
  const names = (await readdir(packagePath('assets/calibration'))).filter((name) => name.endsWith('.txt')).sort();
  return {
    name: "Quantsmith's built-in calibration text",
    text: (await Promise.all(names.map(read))).join('\n'),
    conversations: conversationsSchema.parse(JSON.parse(await read('conversations.json'))),
  };
}

async function operatorsText(file: string): Promise<CalibrationText> {
  try {
    return { name: basename(file), text: await readTextFile(file), conversations: [] };
  } catch (cause) {
    const why = messageOf(cause).replaceAll(file, basename(file));
    const operatorAdvice = `CALIBRATION_TEXT_FILE cannot be used (${why}). The operator can fix the file, or remove the setting.`;
    throw new Failure('calibration_text_unusable', 'The calibration text cannot be read.', {
      operatorAdvice,
      cause,
      next: 'pause',
    });
  }
}

/** Works on words, not lines, as the same passage may be wrapped differently in the two texts. */
function withoutPhrases(text: string, phrases: ReadonlySet<string>): string {
  const words = text.split(/(?<=\s)(?=\S)/);
  const dropped = new Uint8Array(words.length);
  for (const [at, phrase] of phrasesOf(text).entries()) if (phrases.has(phrase)) dropped.fill(1, at, at + SHARED_WORDS);
  return words.filter((_, at) => !dropped[at]).join('');
}

function phrasesOf(text: string): string[] {
  const words = text.split(/(?<=\s)(?=\S)/).map((word) => word.trim());
  return words.slice(SHARED_WORDS - 1).map((_, at) => words.slice(at, at + SHARED_WORDS).join(' '));
}
