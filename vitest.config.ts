import { defineConfig } from 'vitest/config';

export default defineConfig({
  test: {
    projects: [
      { extends: true, test: { name: 'main', include: ['test/**/*.test.ts'], exclude: ['test/{contract,faults}/**'] } },
      // These start and kill the real bot dozens of times, so they have a command of their own.
      { extends: true, test: { name: 'faults', include: ['test/faults/*.test.ts'] } },
    ],
    globalSetup: ['test/helpers/build.ts'],
    testTimeout: 60_000,
    hookTimeout: 60_000,
    // Loading discord.js again for each file would cost a fifth of the run.
    isolate: false,
    unstubEnvs: true,
    // Most tests wait on child processes, so even two cores keep four files busy.
    maxWorkers: 4,
  },
});
