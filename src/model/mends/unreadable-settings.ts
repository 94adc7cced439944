import { z } from 'zod';
import { unlessRefused } from '../../support/errors.js';
import { SAMPLING_KEYS } from '../aspects.js';
import { sideFilesOf } from '../files.js';
import { parseModelJson } from '../json.js';
import { LIMITS } from '../limits.js';
import { readWhole } from '../source.js';
import type { Json, Mend } from './mend.js';

const GENERATION = 'generation_config.json';
/** `transformers` loads a model without these, so a fault in one goes unseen by its author. */
const OPTIONAL = /^(generation|(video_)?(pre)?processor)_config\.json$/;
/** A string is matched too, so that a comma inside one is left alone. */
const TRAILING_COMMA = /("(?:[^"\\]|\\.)*")|,(?=\s*[}\]])/g;

const ids = z.union([z.int().nonnegative(), z.array(z.int().nonnegative())]).nullish();
const generationSchema = z.looseObject({
  eos_token_id: ids,
  ...Object.fromEntries(SAMPLING_KEYS.map((key) => [key, z.number().nullish()])),
});

export const unreadableSettings: Mend = {
  code: 'unreadable_settings',
  warns: true,
  async apply({ snapshot, files }) {
    const sentences = [];
    for (const { path } of sideFilesOf(snapshot).filter((it) => OPTIONAL.test(it.path))) {
      const saved = (await readWhole(snapshot, path, LIMITS.configBytes)) ?? Buffer.alloc(0);
      let settings = objectIn(saved, path);
      if (!settings) {
        const mended = Buffer.from(saved.toString().replace(TRAILING_COMMA, '$1'));
        settings = objectIn(mended, path);
        files.set(path, settings ? mended : Buffer.from('{}'));
        sentences.push(
          settings
            ? `${path} has a comma too many, so transformers ignores it. The quant follows it all the same.`
            : `${path} cannot be read as JSON, so the quant lacks its ${path === GENERATION ? 'stop tokens and sampling defaults' : 'settings'}.`,
        );
      }
      const issues = path === GENERATION ? generationSchema.safeParse(settings ?? {}).error?.issues : undefined;
      const keys = new Set(issues?.map((it) => String(it.path[0])));
      if (keys.size > 0)
        sentences.push(`${path} has no number for ${[...keys].join(' and ')}, so the quant does without.`);
    }
    return sentences.join(' ') || undefined;
  },
};

function objectIn(bytes: Buffer, path: string): Json | undefined {
  try {
    return z.looseObject({}).safeParse(parseModelJson(bytes, path)).data;
  } catch (error) {
    unlessRefused(error);
    return undefined;
  }
}
