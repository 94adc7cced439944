import { TENSOR_TYPES } from '../../llama/ggml.js';
import type { ModelConfig } from '../../model/config.js';
import { provenanceIn } from '../../model/provenance.js';
import type { SourceFacts } from '../../model/source.js';
import { Refusal } from '../../support/errors.js';
import { sum } from '../../support/format.js';
import type { Log } from '../../support/log.js';
import { Thread } from '../../support/thread.js';
import type { ConverterVersion } from '../engine.js';
import type { Additions } from './behaviour/upstream-additions.js';
import { ARCHITECTURES, cannotRun, readArchitecture } from './convert/architecture.js';
import { planNetwork } from './convert/conversion.js';
import { ENCODERS, readEncoder } from './convert/encoder.js';
import { joinedHeader, readJoined } from './native/joined.js';
import { bytesOf } from './stock-mix.js';
import { GGUF_ARCHS } from './tensor-slots.js';
import type { GgufFunctions } from './thread.js';
import { readTokenizerFiles } from './tokenizer/files.js';
import { type LlamaCheckout, architecturesOf, namesAny } from './upstream/checkout.js';
import { fallBack } from './upstream/fallback.js';
import type { Findings } from './upstream/findings.js';
import { inspectHeader } from './upstream/inspect.js';
import { judgeLeftOut } from './upstream/left-out.js';
import { rehearseUpstream } from './upstream/rehearsal.js';

interface Parts {
  thread: Thread<GgufFunctions>;
  checkout?: LlamaCheckout;
  /** Where llama.cpp's converter rehearses. Without it, it does not. */
  workspaceDir?: string;
  log: Log;
}

/** What accepting a source has shown, from which its sizes are exact. */
export interface Accepted {
  warnings: string[];
  headerBytes?: number;
  findings?: Findings;
}

export const OWN_ARCHITECTURES = [...ARCHITECTURES.keys(), ...ENCODERS];

/** A worker has a checkout if it lists more than our converter knows. */
export async function upstreamArchitectures(
  { checkout }: Parts,
  converter?: ConverterVersion,
): Promise<readonly string[]> {
  if (converter)
    return converter.architectures.some((it) => !OWN_ARCHITECTURES.includes(it)) ? converter.architectures : [];
  return checkout ? architecturesOf(checkout) : [];
}

export async function acceptConfig(config: ModelConfig, parts: Parts, converter?: ConverterVersion): Promise<void> {
  try {
    if (ENCODERS.has(config.architectures[0] ?? '')) readEncoder(config);
    // Only its other files tell whether it is an embedding model, which may look ahead.
    else readArchitecture(config, { kind: 'embedding' });
  } catch (error) {
    fallBack(error, config, await upstreamArchitectures(parts, converter));
  }
}

export async function accept(source: SourceFacts, parts: Parts, converter?: ConverterVersion): Promise<Accepted> {
  if (source.native) return acceptNative(source);
  return dryRun(source, parts).catch(async (error: unknown) => {
    fallBack(error, source.config, await upstreamArchitectures(parts, converter));
    return acceptUpstream(source, parts);
  });
}

async function dryRun(source: SourceFacts, { thread }: Parts): Promise<Accepted> {
  const { snapshot, config, tensors, purpose } = source;
  // What can be refused without fetching the tokenizer is refused first.
  const { family, weights } = planNetwork(source);
  const named = { name: snapshot.id.split('/').at(-1) ?? '', provenance: provenanceIn(snapshot) };
  const tokenizer = await readTokenizerFiles(snapshot);
  const { header, warnings } = await thread.run('dryRun', { ...named, config, tensors, purpose, tokenizer });
  const { block } = TENSOR_TYPES.Q4_K;
  const width = weights.map(({ shape }) => shape[1] ?? block).find((it) => it % block !== 0);
  if (width !== undefined)
    warnings.push(`Rows of ${width} weights do not suit K-quants, so those tensors get a larger type.`);
  const isPredicted = GGUF_ARCHS.some((it) => it === family);
  const findings = isPredicted ? undefined : await inspectHeader(header, sum(weights.map(bytesOf))).catch(unlessBroken);
  return { warnings, headerBytes: header.length, findings };
}

async function acceptUpstream(source: SourceFacts, parts: Parts): Promise<Accepted> {
  const { checkout, workspaceDir, log, thread } = parts;
  const additionsFor = (dir: string): Promise<Additions> => thread.run('additionsFor', dir);
  // A worker may have a converter that knows more, and rehearses for itself.
  const isKnownHere = namesAny(source.config, await upstreamArchitectures(parts));
  const findings =
    checkout && workspaceDir !== undefined && isKnownHere
      ? await rehearseUpstream(source, { checkout, workspaceDir, log, additionsFor })
      : undefined;
  if (!findings)
    return {
      warnings: ["llama.cpp's own converter handles this model, so sizes are rough estimates and fewer checks apply."],
    };
  refuseUnrunnable(source, findings);
  return { warnings: await judgeLeftOut(source, findings.leftOut, 'sample'), findings };
}

async function acceptNative(source: SourceFacts): Promise<Accepted> {
  const joined = await readJoined(source.snapshot);
  const header = joinedHeader(joined, provenanceIn(source.snapshot));
  const findings = await inspectHeader(header, sum(joined.tensors.map(bytesOf))).catch(unlessBroken);
  if (findings) refuseUnrunnable(source, findings);
  return { warnings: [], findings };
}

function refuseUnrunnable({ purpose }: SourceFacts, { isGenerator, tensors }: Findings): void {
  if (!purpose && !isGenerator) {
    const message =
      'This model does not continue a text token by token, and names no pooling, so a quant of it could not be measured.';
    throw new Refusal('unsupported_architecture', message);
  }
  if (tensors.filter(({ name }) => /^dense_\d\.weight$/.test(name)).length < (purpose?.denseLayers ?? 0))
    throw cannotRun('a dense layer after its pooling');
}

/** A machine on which llama.cpp does not start can still plan for its workers, with rough sizes. */
function unlessBroken(error: unknown): undefined {
  if (error instanceof Refusal) throw error;
  return undefined;
}
