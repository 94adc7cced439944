import { rowsOf } from '../../llama/graph.js';
import type { Model } from '../../llama/model.js';
import type { NativeTensor } from '../../llama/tensor.js';
import type { Weight } from '../weights.js';

/** What one or more weight tensors were multiplied with, over one window of text. */
export interface Inputs {
  weight: string;
  /** The first weight to be given these same numbers, such as the query's for the key and the value. */
  sharedWith: string;
  width: number;
  /** How many matrices the weight stacks, and whether a router chose among them. */
  matrices: number;
  isRouted: boolean;
  /** Each vector with the matrix that it met. They are valid only during the call, and may be left out if they are shared. */
  vectors: { matrix: number; values: Float32Array }[];
  /** Each token's vector once, if all the matrices get the same ones. */
  tokens: Float32Array[] | undefined;
}

const F32 = 0;

/** Reports the inputs of every weight, and counts the windows as they end. The head's product is never computed. */
export function* watchInputs(
  model: Model,
  windows: readonly number[][],
  { tensors, head }: { tensors: readonly Pick<Weight, 'name' | 'shape'>[]; head: string },
  onInputs: (inputs: Inputs) => void,
): Generator<number> {
  const weights = new Set(tensors.map(({ name }) => name).filter((name) => name.startsWith('blk.')));
  const plainWeights = new Set(tensors.filter(({ shape }) => shape.length === 2).map(({ name }) => name));
  const firstUsers = new Map<bigint, string>();
  // The scheduler names a weight that it copied to a GPU `device#name#0`.
  const weightOf = (node: NativeTensor): string =>
    node
      .source(0)
      .name()
      .replace(/^[^#]*#|#.*$/g, '');
  const isHeadInput = (node: NativeTensor): boolean => node.name() === 'result_norm';
  let hasSeenHead = false;

  function report(weight: string, input: NativeTensor, stack: NativeTensor | undefined, routes?: NativeTensor): void {
    const sharedWith = firstUsers.get(input.address) ?? weight;
    firstUsers.set(input.address, sharedWith);
    const matrices = stack?.sizes[2] ?? 1;
    const rows = rowsOf(input);
    const vectors = routes
      ? routed(rows, input, routes)
      : rows.map((values, at) => ({ matrix: Math.floor(at / input.sizes[1]) % matrices, values }));
    // With one expert for each token, the inputs of `ffn_down` have the shape of shared ones, but are the expert's own.
    const isShared = routes ? input.sizes[1] === 1 && !weight.includes('ffn_down') : matrices === 1;
    onInputs({
      weight,
      sharedWith,
      width: input.sizes[0],
      matrices,
      isRouted: routes !== undefined,
      vectors,
      tokens: isShared ? rows : undefined,
    });
  }

  /** Stopping the graph takes time, and a plain weight whose inputs another has had needs only that one's name. */
  function reportsAsTwin(node: NativeTensor): boolean {
    const input = node.source(1);
    const sharedWith = firstUsers.get(input.address);
    if (sharedWith === undefined || !plainWeights.has(sharedWith) || !plainWeights.has(weightOf(node))) return false;
    if (sharedWith === weightOf(node)) return false;
    onInputs({
      weight: weightOf(node),
      sharedWith,
      width: input.sizes[0],
      matrices: 1,
      isRouted: false,
      vectors: [],
      tokens: [],
    });
    return true;
  }

  const passes = model.observe(windows, {
    wants: (node) =>
      isHeadInput(node) ||
      (node.operation().startsWith('MUL_MAT') &&
        node.source(1).typeId === F32 &&
        weights.has(weightOf(node)) &&
        !reportsAsTwin(node)),
    see(node) {
      if (isHeadInput(node)) {
        report(head, node, undefined);
        hasSeenHead = true;
      } else if (!hasSeenHead) {
        report(
          weightOf(node),
          node.source(1),
          node.source(0),
          node.operation() === 'MUL_MAT_ID' ? node.source(2) : undefined,
        );
      }
      return !hasSeenHead;
    },
  });
  for (let done = 1; !passes.next().done; done++) {
    firstUsers.clear();
    hasSeenHead = false;
    yield done;
  }
}

/** A token has one vector for all of its experts, or one for each. */
function routed(rows: Float32Array[], input: NativeTensor, routes: NativeTensor): Inputs['vectors'] {
  const [experts, [used, tokens], perToken] = [new DataView(routes.read()), routes.sizes, input.sizes[1]];
  return Array.from({ length: used * tokens }, (_, at) => {
    const [token, slot] = [Math.floor(at / used), at % used];
    const matrix = experts.getInt32(token * routes.strides[1] + slot * routes.strides[0], true);
    return { matrix, values: rows[token * perToken + (slot % perToken)] ?? new Float32Array() };
  });
}
