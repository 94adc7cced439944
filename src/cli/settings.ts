import { readEnvironment } from '../support/environment.js';
import { type Log, createLog } from '../support/log.js';
import { type Settings, parseSettings, secretsOf } from '../support/settings.js';

/** For the subcommands that run once: their log goes to stderr, and keeps to problems unless asked for more. */
export async function loadSettings(): Promise<{ settings: Settings; log: Log }> {
  const settings = parseSettings(await readEnvironment());
  return { settings, log: logFor(settings, settings.LOG_LEVEL === 'debug' ? 'debug' : 'error') };
}

export function logFor(settings: Settings, level: string, dir?: string): Log {
  return createLog({ level, secrets: secretsOf(settings), dir });
}

/** A warning for each setting that was just written to `.env`, and that the environment overrides. */
export function overridden(written: Record<string, string>): string[] {
  return Object.entries(written)
    .filter(([name, value]) => (process.env[name]?.trim() || value) !== value)
    .map(([name]) => `${name} is also set in the environment, which wins over .env. Unset it.`);
}
