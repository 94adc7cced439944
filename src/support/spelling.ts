import { distance } from 'fastest-levenshtein';

/** The candidates that `word` may be a misspelling of, nearest first. Of equally near ones, the earlier comes first. */
export function nearestTo(word: string, candidates: readonly string[]): string[] {
  const limit = Math.max(2, word.length / 4);
  return [...new Set(candidates)]
    .map((candidate) => ({ candidate, edits: distance(word.toLowerCase(), candidate.toLowerCase()) }))
    .filter(({ edits }) => edits <= limit)
    .sort((a, b) => a.edits - b.edits)
    .map(({ candidate }) => candidate);
}
