import { defineConfig } from 'vitest/config';

export default defineConfig({
  test: {
    include: ['test/contract/**/*.test.ts'],
    globalSetup: ['test/helpers/build.ts', 'test/contract/setup.ts'],
    testTimeout: 300_000,
    hookTimeout: 900_000,
    // torch and llama.cpp each use every core.
    fileParallelism: false,
  },
});
