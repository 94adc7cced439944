import { z } from 'zod';
import { readStateFile, writeDurably } from '../support/files.js';
import type { Run } from './order.js';

const MAX_WARNINGS = 20;

export interface WarningList {
  /** Whether an earlier attempt had begun the list. */
  resumed: boolean;
  add: (text: string) => void;
  saved: () => Promise<string[]>;
}

/** Kept on disk, since a resumed converter does not repeat what it said of the layers before its checkpoint. */
export async function openWarningList(path: string, { emit }: Run): Promise<WarningList> {
  const earlier = await readStateFile(path, z.array(z.string()));
  const texts = new Set(earlier);
  const save = (): Promise<void> => writeDurably(path, JSON.stringify([...texts]));
  await save();
  for (const text of texts) emit({ type: 'warning', text });

  let saving = Promise.resolve();
  return {
    resumed: earlier !== undefined,
    add(text) {
      if (texts.has(text) || texts.size >= MAX_WARNINGS) return;
      texts.add(text);
      emit({ type: 'warning', text });
      // The copy in memory serves this attempt, and a disk that fails here fails the engine too.
      saving = saving.then(save).catch(() => undefined);
    },
    saved: () => saving.then(() => [...texts]),
  };
}
