export function variantOf(recipe, facts = {}) {
  return {
    recipe,
    files: [{ path: `${recipe.label}.gguf`, sizeBytes: 7 }],
    bytes: recipe.bits * 1e9,
    bitsPerWeight: recipe.bits,
    warnings: [],
    engine: 'converter 1.2',
    quantsmith: '0.9.0',
    createdAt: '2026-01-02T03:04:05.000Z',
    ...facts,
  };
}

export function measured(kl, text = 'WikiText-2') {
  const scores = { kl, perplexity: 7.5, sourcePerplexity: 7.25, top1: 0.912, tokens: 8192 };
  return { measurement: { status: 'measured', text: { name: text, digest: text }, ...scores } };
}
