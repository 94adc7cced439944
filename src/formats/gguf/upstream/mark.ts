import type { Provenance } from '../../../model/provenance.js';
import { provenanceOverrides, sizeLabelIn } from '../convert/provenance.js';

/** This metadata marks a GGUF as made by llama.cpp's converter. */
export const UPSTREAM_MARK = { key: 'general.description', value: "Converted by llama.cpp's convert_hf_to_gguf.py" };

/** What llama.cpp's converter is told about a model, whose card it never sees. */
export function converterMetadata(name: string, parameters: number, provenance: Provenance | undefined): string {
  return JSON.stringify({
    [UPSTREAM_MARK.key]: UPSTREAM_MARK.value,
    'general.name': name,
    'general.size_label': sizeLabelIn(name, parameters),
    ...provenanceOverrides(provenance),
  });
}
