import { mkdtempSync } from 'node:fs';
import { rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { onTestFinished } from 'vitest';
import winston from 'winston';

/** An empty folder that goes when the test ends. */
export function scratchDir() {
  const dir = mkdtempSync(join(tmpdir(), 'quantsmith-test-'));
  onTestFinished(() => rm(dir, { recursive: true, force: true, maxRetries: 5 }));
  return dir;
}

export const silentLog = winston.createLogger({ silent: true });
