import { readFile } from 'node:fs/promises';
import { parse } from 'dotenv';
import { Refusal } from './errors.js';
import { unlessMissing } from './files.js';
import type { Environment } from './settings.js';
import { decodeText } from './text.js';

const ASSIGNMENT = /^(?:export\s+)?[\w.-]+(?:\s*=|:\s)(.*)$/s;
const QUOTED = /^(["'`])(?:(?!\1).)*\1\s*(#.*)?$/s;
const MAX_PROBLEMS_SHOWN = 10;

/** Real variables override `.env`. `process.env` is left alone, so no child inherits the file's tokens. */
export async function readEnvironment(file = '.env', real: Environment = process.env): Promise<Environment> {
  const bytes = await unlessMissing(readFile(file));
  const set = Object.entries(real).filter(([, value]) => value?.trim());
  return { ...(bytes && parseLines(decodeText(bytes))), ...Object.fromEntries(set) };
}

/** dotenv skips what it cannot read and lets a quote run over lines, so it is given one checked line at a time. */
function parseLines(text: string): Environment {
  const found = new Map<string, { value: string; number: number }>();
  const problems: string[] = [];
  for (const [index, untrimmed] of text.split(/\r\n?|\n/).entries()) {
    const [line, number] = [untrimmed.trim(), index + 1];
    if (line === '' || line.startsWith('#')) continue;
    const [key = '', value = ''] = Object.entries(parse(line))[0] ?? [];
    const name = key.toUpperCase();
    const earlier = found.get(name);
    const fault = faultIn(line, value);
    // No part of a faulty line is quoted, as it may be a token.
    if (fault) problems.push(`line ${number} ${fault}`);
    else if (value.trim() === '') continue;
    else if (!earlier || earlier.value === value) found.set(name, { value, number });
    else problems.push(`lines ${earlier.number} and ${number} give ${name} different values: keep one`);
  }
  if (problems.length > 0) {
    const lines = problems.slice(0, MAX_PROBLEMS_SHOWN).map((problem) => `\n  - ${problem}`);
    throw new Refusal('invalid_settings', `Fix these lines of .env:${lines.join('')}`);
  }
  return Object.fromEntries([...found].map(([name, { value }]) => [name, value]));
}

/** Why `value`, which dotenv read from this line, may not be what its writer meant. */
function faultIn(line: string, value: string): string | undefined {
  if (line.includes('\0') || value.includes('\uFFFD')) return 'is in another encoding: save the file as UTF-8';
  const written = ASSIGNMENT.exec(line)?.[1];
  if (written === undefined) return 'is not NAME=value: fix it, or start it with # to make it a comment';
  if (/[\r\n]/.test(value)) return 'has \\n or \\r in double quotes, which means a line break: use single quotes';
  if (QUOTED.test(written.trim())) return undefined;
  if (/^\s*["'`“”„‘’]/.test(written) || /["”]$/.test(value)) {
    return 'has a stray or curly quote: put one pair of straight quotes around the whole value';
  }
  if (/^[^#]*(?<!\s)#\S/.test(written)) {
    return 'has a # that would cut its value short: quote the value, or put a space before the comment';
  }
  return undefined;
}
