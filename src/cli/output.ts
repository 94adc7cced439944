import type { Plan } from '../model/plan.js';
import { readEnvironment } from '../support/environment.js';
import { formatParameters } from '../support/format.js';
import { type Log, createLog } from '../support/log.js';
import { type Settings, parseSettings, secretsOf } from '../support/settings.js';

/** What a subcommand has to say, for people and for `--json`. `ok` decides the exit code. */
export interface Report {
  text: string;
  json: { ok: boolean };
}

/** For the subcommands that run once: their log goes to stderr, and keeps to problems unless asked for more. */
export async function loadSettings(): Promise<{ settings: Settings; log: Log }> {
  const settings = parseSettings(await readEnvironment());
  return {
    settings,
    log: createLog({ level: settings.LOG_LEVEL === 'debug' ? 'debug' : 'error', secrets: secretsOf(settings) }),
  };
}

export function columns(rows: string[][]): string {
  const widthOf = (column: number): number =>
    rows.reduce((widest, row) => Math.max(widest, row[column]?.length ?? 0), 0);
  const widths = rows[0]?.map((_, column) => widthOf(column)) ?? [];
  return rows
    .map((row) =>
      row
        .map((cell, column) => cell.padEnd(widths[column] ?? 0))
        .join('  ')
        .trimEnd(),
    )
    .join('\n');
}

export function heading({ source }: Plan): string {
  const revision = source.folder === undefined ? ` at ${source.revision.slice(0, 7)}` : '';
  return `${source.id}${revision}, ${formatParameters(source.parameters)} parameters`;
}
