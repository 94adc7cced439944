import { stringify } from 'yaml';
import type { Source } from '../model/plan.js';
import { formatBytes } from '../support/format.js';
import { MANIFEST_FILE, type Manifest } from './manifest.js';
import { inert, table } from './markdown.js';

export const CARD_FILE = 'README.md';

export function renderCard(manifest: Manifest, source: Source): string {
  const format = manifest.variants[0]?.recipe.format ?? '';
  const { license, licenseName, licenseLink, language, pipelineTag } = source.inherited;
  const metadata = {
    ...(source.folder === undefined && { base_model: source.id, base_model_relation: 'quantized' }),
    license: license?.length === 1 ? license[0] : license,
    license_name: licenseName,
    license_link: licenseLink,
    language,
    pipeline_tag: pipelineTag,
    tags: [format, 'quantsmith', manifest.category].filter(Boolean),
  };
  const rows = manifest.variants.map(({ recipe, bytes }) => [recipe.label, formatBytes(bytes), `${recipe.headBits}`]);
  return [
    `---\n${stringify(metadata, { version: '1.1' })}---`,
    `# ${inert(source.id)}, ${format.toUpperCase()}`,
    table(['Quant', 'Size', 'Head bits'], rows),
    `Made with Quantsmith. \`${MANIFEST_FILE}\` holds the full recipe.\n`,
  ].join('\n\n');
}
