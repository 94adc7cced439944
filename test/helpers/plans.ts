import { recipesFor } from '../../src/formats/request.js';

export function sourceOf(overrides = {}) {
  return {
    id: 'acme/Model',
    revision: 'a'.repeat(40),
    private: false,
    parameters: 8e9,
    files: [],
    inherited: {},
    ...overrides,
  };
}

export function recipeOf(bpw = '4', choices = {}) {
  return recipesFor({ bpw, format: 'exl3', ...choices })[0];
}

export function planOf(bpw = '4', source = {}) {
  const variants = recipesFor({ bpw, format: 'exl3' }).map((recipe) => ({
    recipe,
    repo: `us/${recipe.label}`,
    estimatedBytes: 1,
    diskBytes: 1,
    ramBytes: 1,
  }));
  return { kind: 'quantize', source: sourceOf(source), warnings: [], variants };
}
