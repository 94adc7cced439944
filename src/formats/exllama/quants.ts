import { z } from 'zod';
import { bitrateOf } from '../bitrates.js';
import { folderQuants } from '../folder/foreign.js';
import type { Format } from '../format.js';

export function exllamaQuants(method: string): NonNullable<Format['quantsIn']> {
  const schema = z.object({ quant_method: z.literal(method), bits: z.number() });
  return folderQuants(({ quantization_config: settings }) => {
    const bits = schema.safeParse(settings).data?.bits;
    return bits === undefined ? undefined : bitrateOf(bits).label;
  });
}
