import { readFile } from 'node:fs/promises';
import { Template } from '@huggingface/jinja';
import { packagePath } from '../../support/package.js';

export const BUILT_IN_TEMPLATE = packagePath('assets/card.md.jinja');

/** A card's body. The file is read each time, so an operator's edit needs no restart. */
export async function fillTemplate(path: string, variables: Record<string, unknown>): Promise<string> {
  const body = new Template(await readFile(path, 'utf8')).render(variables).trim();
  if (body === '') throw new Error('it gives an empty card');
  if (body.startsWith('---')) throw new Error('it begins with metadata, which Quantsmith writes itself');
  // Blank lines in a code block may be part of a prompt format.
  return `${body.replace(/^(`{3,})[^]*?^\1$|\n{3,}/gm, (found, fence) => (fence ? found : '\n\n'))}\n`;
}
