import { z } from 'zod';
import { isRepoId } from '../../model/names.js';
import type { HubClient } from '../http/client.js';

const listSchema = z.array(z.object({ id: z.string(), private: z.boolean().catch(false) }));

/** Quants of a model in one format, most downloaded first. The Hub knows only those whose cards name their base. */
export function findQuants(hub: HubClient, sourceId: string, format: string): Promise<string[]> {
  return listPublic(hub, { filter: `base_model:quantized:${sourceId}`, search: format, limit: '20' });
}

export function searchModels(hub: HubClient, text: string, timeoutMs: number): Promise<string[]> {
  return listPublic(
    hub,
    { search: text, filter: 'safetensors', limit: '25', ...(text === '' && { pipeline_tag: 'text-generation' }) },
    timeoutMs,
  );
}

/** One attempt, and a short one: these lists are extras that nobody should wait for. */
async function listPublic(hub: HubClient, query: Record<string, string>, timeoutMs = 5000): Promise<string[]> {
  const path = `/api/models?${new URLSearchParams({ ...query, sort: 'downloads' }).toString()}`;
  const { text } = await hub.fetchOnce(path, { signal: AbortSignal.timeout(timeoutMs) });
  return listSchema
    .parse(JSON.parse(text))
    .filter((model) => !model.private && isRepoId(model.id))
    .map((model) => model.id);
}
