import { randomBytes } from 'node:crypto';
import { charge, refund } from '../../src/exp/ledger.js';
import { recipesFor } from '../../src/formats/request.js';
import type { QuantizeJob, Variant } from '../../src/store/job.js';
import type { Entry } from '../../src/store/schemas.js';
import { Store } from '../../src/store/store.js';
import { createLog } from '../../src/support/log.js';

const JOBS_A_BATCH = 100;
/** One job in this many has a failed variant, and so keeps its list of files. */
const FAILING = 10;
const RECIPES = recipesFor({ bpw: '3,4,6', format: 'exl3', profile: 'auto', hq: false });

/** Fills a data folder as years of use would: everyone has chatted, and a few have asked for three variants a job. */
export async function writeHistory(dir: string, memberIds: string[], jobCount: number): Promise<void> {
  const store = await Store.open(dir, { log: createLog({ level: 'error', secrets: [] }) });
  for (const [index, id] of memberIds.entries()) {
    store.members.enrol(id, 1000);
    store.members.addChatExp('2000-01-01', id, 1 + ((index * 7919) % 5000));
  }
  await store.update(() => undefined);
  for (let first = 1; first <= jobCount; first += JOBS_A_BATCH) {
    const ids = Array.from({ length: Math.min(JOBS_A_BATCH, jobCount - first + 1) }, (_, at) => first + at);
    const jobs = ids.map((id) => finishedJob(id, memberIds[id % (jobCount / 5)] ?? ''));
    const ledger: Entry[] = [];
    for (const job of jobs) {
      for (const variant of job.variants) {
        charge(ledger, job, variant);
        if (variant.status === 'failed') refund(ledger, job, variant);
      }
    }
    await store.archive.add(jobs, ledger);
  }
  await store.close();
}

function finishedJob(id: number, memberId: string): QuantizeJob {
  const at = Date.UTC(2025, 0, 1) + id * 3_600_000;
  const snowflake = (offset: number): string => String(1_300_000_000_000_000_000n + BigInt(id * 10 + offset));
  const hex = (bytes: number): string => randomBytes(bytes).toString('hex');
  const fails = id % FAILING === 0;
  const files = Array.from({ length: fails ? 12 : 0 }, (_, shard) => ({
    path: `model-000${shard + 10}-of-00021.safetensors`,
    sizeBytes: 4_900_000_000 + shard,
    hash: { algorithm: 'sha256' as const, hex: hex(32) },
  }));
  return {
    kind: 'quantize',
    id,
    workKey: `job-${id}-${hex(3)}`,
    memberId,
    watcherIds: [],
    channel: { id: '1300000000000000000', takesThreads: true },
    display: {
      starterId: snowflake(1),
      channelId: snowflake(1),
      progressId: snowflake(2),
      progressPostedAt: at,
      announced: true,
    },
    source: {
      id: `some-lab/Model-${id}-8B-Instruct`,
      revision: hex(20),
      private: false,
      parameters: 8e9 + id,
      footprint: { cacheBytesPerToken: 131_072, embeddingBytes: 1_050_673_152, maxContext: 131_072 },
      files,
      inherited: { license: ['apache-2.0'], language: ['en'], pipelineTag: 'text-generation' },
    },
    warnings: [],
    variants: RECIPES.map((recipe, index) => endedVariant(id, recipe, fails && index === 0)),
    turn: 0,
    lane: 0,
    createdAt: at,
    startedAt: at + 1000,
    finishedAt: at + 3_000_000,
  };
}

function endedVariant(jobId: number, recipe: Variant['recipe'], failed: boolean): Variant {
  const repo = `quantsmith/Model-${jobId}-8B-Instruct-exl3-${recipe.label}`;
  const bytes = recipe.bits * 1e9 + jobId;
  const planned = { recipe, repo, estimatedBytes: bytes, diskBytes: bytes * 3, price: 10 };
  if (failed) {
    const error = { code: 'unstable_model', summary: "The model's activations became infinite or NaN at layer 12/32." };
    return { ...planned, status: 'failed', failedRuns: 1, error };
  }
  const kl = 1 / (jobId + recipe.bits ** 3);
  const text = { name: 'wikitext-2 (test)', digest: '0123456789abcdef'.repeat(4) };
  const scores = { kl, perplexity: 7 + kl, sourcePerplexity: 7 - kl, top1: 1 - kl, tokens: 8176 };
  const measurement = { status: 'measured' as const, text, ...scores };
  const result = {
    repo,
    location: `https://huggingface.co/${repo}`,
    bytes,
    warnings: [],
    measurement,
    chat: 'chat' as const,
  };
  return { ...planned, status: 'published', failedRuns: 0, quantizeMs: 900_000 + jobId, result };
}
