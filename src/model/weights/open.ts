import PQueue from 'p-queue';
import { Refusal } from '../../support/errors.js';
import { formatBytes } from '../../support/format.js';
import type { ModelConfig } from '../config.js';
import { LIMITS } from '../limits.js';
import { HEAD_TENSOR, type Tensor, readTensors } from '../safetensors.js';
import type { RepoFile, Snapshot, SourceFacts } from '../source.js';
import { weightFilesIn } from './choose.js';
import { readPytorchFile } from './pytorch.js';
import { type LaidOut, type View, layOut, readingAlso } from './views.js';

const HEADERS_AT_ONCE = 40;

export function isPytorchFile(path: string): boolean {
  return path.endsWith('.bin');
}

/**
 * Reads the headers of a model's weight files. In the snapshot that it returns, a PyTorch file has given way to the
 * safetensors file that the working copy will have, which can be read but is not listed.
 */
export async function openWeights(
  snapshot: Snapshot,
  weights: readonly RepoFile[],
  config: ModelConfig,
): Promise<Pick<SourceFacts, 'snapshot' | 'tensors'>> {
  const tooMuch = (what: string): Refusal =>
    new Refusal('over_limit', `${snapshot.id} has ${what}, far beyond any real model. Check the link.`);
  if (weights.length > LIMITS.shards) throw tooMuch(`over ${LIMITS.shards} weight files`);
  let headerBytes = 0;
  const onHeader = (sizeBytes: number): void => {
    headerBytes += sizeBytes;
    if (headerBytes > LIMITS.allHeadersBytes) throw tooMuch(`over ${formatBytes(LIMITS.allHeadersBytes)} of headers`);
  };
  const laidOut: LaidOut[] = [];
  async function tensorsIn(file: RepoFile): Promise<Tensor[]> {
    if (!isPytorchFile(file.path)) return readTensors(snapshot, file, onHeader);
    const views = await readPytorchFile(snapshot, file, onHeader);
    const path = file.path.replace(/^pytorch_(.*)\.bin$/, '$1.safetensors');
    const laid = layOut(path, config.text.tie_word_embeddings === false ? views : withoutTiedHead(views));
    laidOut.push(laid);
    return laid.tensors;
  }

  let count = 0;
  const queue = new PQueue({ concurrency: HEADERS_AT_ONCE });
  const reads = weights.map((file) => async () => {
    const tensors = await tensorsIn(file);
    count += tensors.length;
    if (count > LIMITS.tensors) throw tooMuch(`over ${LIMITS.tensors} tensors`);
    return tensors;
  });
  const tensors = (await queue.addAll(reads).finally(() => queue.clear())).flat();
  if (laidOut.length === 0) return { snapshot, tensors };
  const files = snapshot.files.filter((file) => !weightFilesIn({ files: [file] })[0]);
  return { snapshot: { ...snapshot, files, read: readingAlso(snapshot, laidOut) }, tensors };
}

/** PyTorch lists a tied matrix under both of its names, and safetensors under the embedding's alone. */
function withoutTiedHead(views: View[]): View[] {
  const layoutOf = ({ place, shape, strides }: View): string => [place, shape, strides].join(' ');
  const others = new Set(views.filter(({ name }) => !HEAD_TENSOR.test(name)).map(layoutOf));
  return views.filter((it) => !HEAD_TENSOR.test(it.name) || !others.has(layoutOf(it)));
}
