import { defineConfig } from 'vitest/config';

const shared = {
  // These only end a test that hangs. They outlast the sandbox's waits, whose errors say what was last seen.
  testTimeout: 240_000,
  hookTimeout: 240_000,
  // Loading discord.js again for each file would cost a fifth of the run.
  isolate: false,
  unstubEnvs: true,
  // Most tests wait on child processes, so even two cores keep four files busy.
  maxWorkers: 4,
};

export default defineConfig({
  test: {
    globalSetup: ['test/helpers/build.ts'],
    projects: [
      {
        test: {
          ...shared,
          name: 'main',
          include: ['test/**/*.test.ts'],
          exclude: ['test/{contract,redis,install,faults,features,compatibility,page}/**'],
        },
      },
      // Each feature through the built command, and what earlier releases stored and offered.
      { test: { ...shared, name: 'features', include: ['test/{features,compatibility}/*.test.ts'] } },
      // Crashes of the bot, and outages of Discord and the Hub.
      { test: { ...shared, name: 'faults', include: ['test/faults/*.test.ts'] } },
      // These need Chromium, and one of them redis-server.
      { test: { ...shared, name: 'page', include: ['test/page/*.test.ts'] } },
      // These need redis-server.
      { test: { ...shared, name: 'redis', include: ['test/redis/*.test.ts'] } },
    ],
  },
});
