import { parse } from 'yaml';
import { z } from 'zod';
import { messageOf } from '../../../src/support/errors.js';

/** The commoner part of the Hub's list. */
const LICENSES = `apache-2.0 mit openrail bigscience-openrail-m creativeml-openrail-m bigscience-bloom-rail-1.0
  bigcode-openrail-m afl-3.0 artistic-2.0 bsl-1.0 bsd bsd-2-clause bsd-3-clause bsd-3-clause-clear cc cc0-1.0 cc-by-2.0
  cc-by-3.0 cc-by-4.0 cc-by-sa-3.0 cc-by-sa-4.0 cc-by-nc-2.0 cc-by-nc-3.0 cc-by-nc-4.0 cc-by-nd-4.0 cc-by-nc-nd-4.0
  cc-by-nc-sa-4.0 epl-2.0 eupl-1.2 agpl-3.0 gpl gpl-2.0 gpl-3.0 lgpl lgpl-2.1 lgpl-3.0 isc ms-pl mpl-2.0 odc-by odbl
  openrail++ unlicense wtfpl zlib llama2 llama3 llama3.1 llama3.2 llama3.3 llama4 gemma unknown other`.split(/\s+/);

const hubId = z.string().regex(/^(\w[\w.-]*\/)?\w[\w.-]*$/, 'must be a model id from the Hub');
const license = z.string().refine((it) => LICENSES.includes(it), 'must be one of the listed licenses');

const metadataSchema = z.looseObject({
  base_model: z.union([hubId, z.array(hubId)]).optional(),
  base_model_relation: z.enum(['adapter', 'merge', 'quantized', 'finetune']).optional(),
  license: z.union([license, z.array(license)]).optional(),
  license_name: z
    .string()
    .regex(/^[a-z0-9.-]+$/)
    .optional(),
  license_link: z.string().min(1).optional(),
  tags: z.array(z.string()).optional(),
  pipeline_tag: z.string().optional(),
  library_name: z.string().optional(),
});

/** A README's front matter, and what the Hub would hold against it. */
export function readCard(readme: string): { data: Record<string, unknown> | undefined; errors: string[] } {
  const yaml = /^\s*---\r?\n([\s\S]*?)\r?\n---[ \t]*(\r?\n|$)/.exec(readme)?.[1];
  if (yaml === undefined) return { data: undefined, errors: [] };
  try {
    const data = z.record(z.string(), z.unknown()).parse(parse(yaml) ?? {});
    const issues = metadataSchema.safeParse(data).error?.issues ?? [];
    return { data, errors: issues.map((issue) => `"${issue.path.join('.')}" ${issue.message}`) };
  } catch (error) {
    return { data: undefined, errors: [`Invalid YAML in README.md: ${messageOf(error).replace(/\s+/g, ' ')}`] };
  }
}

/** A card's own tags and those that the Hub derives from it. */
export function tagsOf(card: Record<string, unknown> = {}): string[] {
  const list = (key: string): string[] => [card[key]].flat().filter((it) => typeof it === 'string');
  const [relation = 'finetune'] = list('base_model_relation');
  return [
    ...['tags', 'library_name', 'pipeline_tag'].flatMap(list),
    ...list('base_model').flatMap((id) => [`base_model:${id}`, `base_model:${relation}:${id}`]),
    ...list('license').map((name) => `license:${name}`),
  ];
}
