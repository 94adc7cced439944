import js from '@eslint/js';
import { defineConfig } from 'eslint/config';
import tseslint from 'typescript-eslint';

/** A layer may import only the layers after it. */
const layers =
  'cli discord web monitoring worker watch operations jobs exp store preflight pipeline publishing formats quantization llama process hub model support'.split(
    ' ',
  );

const importsRunDown = layers.map((layer, index) => ({
  files: [`src/${layer}/**`],
  rules: {
    'no-restricted-imports': [
      'error',
      {
        patterns: [
          {
            regex: `^(\\.\\./)+(${[...layers.slice(0, index), 'scripts', 'test'].join('|')})/`,
            message: 'Imports run down the list of layers in eslint.config.js, never up.',
          },
        ],
      },
    ],
  },
}));

export default defineConfig(
  { ignores: ['dist', 'data', 'workspace', 'quants', 'engines'] },
  js.configs.recommended,
  tseslint.configs.recommended,
  {
    files: ['src/**/*.{ts,tsx}', 'scripts/**/*.ts'],
    extends: [tseslint.configs.strictTypeChecked],
    languageOptions: { parserOptions: { projectService: true, tsconfigRootDir: import.meta.dirname } },
    rules: {
      '@typescript-eslint/explicit-function-return-type': ['error', { allowExpressions: true }],
      '@typescript-eslint/no-confusing-void-expression': ['error', { ignoreArrowShorthand: true }],
      // winston declares its transports as interfaces, which this rule takes for impostors.
      '@typescript-eslint/no-unsafe-class-instance-assignment': 'off',
      '@typescript-eslint/restrict-template-expressions': ['error', { allowNumber: true }],
    },
  },
  {
    // In numerical loops, a fallback for an index that is out of range would only hide the mistake.
    files: [
      'src/quantization/**',
      'src/formats/gguf/child/calibrated/packing.ts',
      'src/formats/mlx/child/{codec,plain-rounding}.ts',
    ],
    rules: { '@typescript-eslint/no-non-null-assertion': 'off' },
  },
  {
    // AssemblyScript's casts convert a value, though TypeScript takes all its number types for one.
    files: ['src/**/assembly/**'],
    rules: { '@typescript-eslint/no-unnecessary-type-assertion': 'off' },
  },
  importsRunDown,
);
