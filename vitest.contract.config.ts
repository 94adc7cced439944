import { defineConfig } from 'vitest/config';

export default defineConfig({
  test: {
    include: ['test/contract/**/*.test.ts'],
    globalSetup: ['test/helpers/build.ts', 'test/contract/setup.ts'],
    setupFiles: ['test/contract/own-cores.ts'],
    maxWorkers: 2,
    // These only end a test that hangs.
    testTimeout: 1_800_000,
    hookTimeout: 1_800_000,
  },
});
