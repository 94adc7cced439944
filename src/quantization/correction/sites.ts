import type { Graph } from '../../llama/graph.js';
import type { NativeTensor } from '../../llama/tensor.js';
import type { Encoding } from '../rounding/encoder.js';
import { canReround } from '../rounding/reround.js';
import { widthOf } from '../weights.js';

/** The products of some weights with one input, such as those of the query, the key and the value. */
export interface Site<Type extends string> {
  /** The number of the first product's node. */
  at: number;
  input: NativeTensor;
  products: { at: number; encoding: Encoding<Type> }[];
  /** The stream that the only product is added to. */
  residual?: NativeTensor;
}

const F32 = 0;

/** The places in the graph where a plain matrix meets every token's vector once, in their order. */
export function sitesOf<Type extends string>(
  graph: Graph,
  encodings: readonly Encoding<Type>[],
  tokens: number,
): Site<Type>[] {
  const products = encodings.flatMap((encoding) => {
    const { weight } = encoding;
    const [at, ...others] = graph.readersOf(weight.name);
    if (at === undefined || others.length > 0 || weight.shape.length !== 2 || !canReround(widthOf(weight))) return [];
    const node = graph.nodes[at]!;
    if (node.operation() !== 'MUL_MAT' || node.source(0).name() !== weight.name || node.sizes[0] % 2 !== 0) return [];
    const input = node.source(1);
    const isPlain = input.typeId === F32 && input.strides[0] === 4 && input.sizes[1] * input.sizes[2] === tokens;
    return isPlain ? [{ at, encoding, input }] : [];
  });

  const sites = new Map<bigint, Site<Type>>();
  for (const { input, ...product } of products.sort((a, b) => a.at - b.at)) {
    const site = sites.get(input.address) ?? { at: product.at, input, products: [] };
    site.products.push(product);
    sites.set(input.address, site);
  }
  return [...sites.values()].map((site) =>
    site.products.length > 1 ? site : { ...site, residual: residualOf(graph, site.at) },
  );
}

/** Follows a product through the addition of its bias, to the addition of something that was computed before it. */
function residualOf(graph: Graph, at: number): NativeTensor | undefined {
  const live = new Set(graph.liveAt(at).map(({ address }) => address));
  let sum = graph.nodes[at]!;
  for (const node of graph.nodes.slice(at + 1)) {
    const sources = node.sources();
    if (!sources.some(({ address }) => address === sum.address)) continue;
    const other = sources.find(({ address }) => address !== sum.address);
    if (node.operation() !== 'ADD' || !other) return undefined;
    if (live.has(other.owner().address)) return other.sizes.join() === sum.sizes.join() ? other : undefined;
    sum = node;
  }
  return undefined;
}
