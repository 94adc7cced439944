// An embedding model or a reranker is measured on a search that is made from the evaluation text. A query has a
// phrase from each of two neighbouring passages, so that the choice between them is close.
import type { Model } from '../../../../llama/model.js';
import type { Purpose } from '../../../../model/purpose.js';
import { Failure } from '../../../../support/errors.js';
import { plural, sum } from '../../../../support/format.js';
import type { Similarity } from '../../../measurement.js';
import { centred } from '../../../same-model.js';

interface Search {
  kind: Purpose['kind'];
  /** The passages and then their queries, or for a reranker each query with its candidates in turn. */
  inputs: string[][];
  queries: number;
}

const [PASSAGE_LENGTH, PHRASE_LENGTH] = [400, 25];
/** About what a passage and its query take. */
const PASSAGE_TOKENS = 100;
/** A reranker's query has its own passage and the next few, which are mostly on the same subject. */
const CANDIDATES = 4;

export function searchIn(text: string, kind: Purpose['kind'], maxTokens: number): Search {
  const wanted = Math.max(CANDIDATES, Math.floor(maxTokens / PASSAGE_TOKENS / (kind === 'reranker' ? CANDIDATES : 1)));
  const passages = cut(text.replace(/\s+/g, ' '), PASSAGE_LENGTH).slice(0, wanted);
  if (passages.length < CANDIDATES) {
    const message = `The evaluation text gives ${plural(passages.length, 'passage')}, and a measurement needs ${CANDIDATES}.`;
    throw new Failure('text_too_short', message, { operatorAdvice: 'The operator can supply a longer text.' });
  }
  const phrases = passages.map((passage) => cut(passage, PHRASE_LENGTH).slice(0, 4).at(-1) ?? '');
  const queries = phrases.map((phrase, at) => `${phrase} ${phrases[(at + 1) % phrases.length] ?? ''}`);
  const candidatesFor = (at: number): string[] => [...passages, ...passages].slice(at, at + CANDIDATES);
  const inputs =
    kind === 'embedding'
      ? [...passages, ...queries].map((it) => [it])
      : queries.flatMap((query, at) => candidatesFor(at).map((passage) => [query, passage]));
  return { kind, inputs, queries: queries.length };
}

/** Cuts at a space, where the script has any. */
function cut(text: string, length: number): string[] {
  const pieces = text.match(new RegExp(`.{1,${length}}(?= |$)|.{${length}}`, 'gu')) ?? [];
  return pieces.map((it) => it.trim()).filter(Boolean);
}

export function runSearch(model: Model, { inputs }: Search, onDone: (done: number, total: number) => void): number[][] {
  // The last token may be the one that is pooled.
  const shortened = (ids: number[]): number[] =>
    ids.length > model.maxContext ? [...ids.slice(0, model.maxContext - 1), ...ids.slice(-1)] : ids;
  const outputs = model.embed(inputs.map((parts) => shortened(model.encodeInput(parts))));
  return Array.from(outputs, (output, at) => {
    onDone(at + 1, inputs.length);
    return [...output];
  });
}

export function similarityIn({ kind, queries }: Search, source: number[][], variant: number[][]): Similarity {
  /** For each query, how well each of its candidates matches. */
  const matchesIn = (rows: number[][]): number[][] =>
    Array.from({ length: queries }, (_, at) =>
      kind === 'embedding'
        ? rows.slice(0, queries).map((passage) => cosine(passage, rows[queries + at] ?? []))
        : rows.slice(at * CANDIDATES, (at + 1) * CANDIDATES).flat(),
    );
  const [expected, found] = [matchesIn(source), matchesIn(variant)];
  const bestOf = (matches: number[] = []): number => matches.indexOf(Math.max(...matches));
  const top1 = expected.filter((matches, at) => bestOf(matches) === bestOf(found[at])).length / queries;
  if (kind === 'reranker') {
    const worstSimilarity = Math.min(...expected.map((scores, at) => correlation(scores, found[at] ?? [])));
    const similarity = correlation(expected.flat(), found.flat());
    return { metric: 'correlation', similarity, worstSimilarity, top1, samples: source.length };
  }
  const cosines = source.slice(0, queries).map((vector, at) => cosine(vector, variant[at] ?? []));
  return {
    metric: 'cosine',
    similarity: sum(cosines) / queries,
    worstSimilarity: Math.min(...cosines),
    top1,
    samples: queries,
  };
}

function cosine(one: number[], other: number[]): number {
  const dot = (a: number[], b: number[]): number => sum(a.map((value, at) => value * (b[at] ?? NaN)));
  const lengths = Math.sqrt(dot(one, one) * dot(other, other));
  return lengths === 0 ? Number(dot(one, one) === dot(other, other)) : Math.min(1, dot(one, other) / lengths);
}

function correlation(one: number[], other: number[]): number {
  return cosine(centred(one), centred(other));
}
