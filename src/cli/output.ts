import type { Plan } from '../pipeline/plan.js';
import { formatParameters } from '../support/format.js';

/** What a subcommand has to say, for people and for `--json`. `ok` decides the exit code. */
export interface Report {
  text: string;
  json: { ok: boolean };
}

export function columns(rows: string[][]): string {
  const widthOf = (column: number): number =>
    rows.reduce((widest, row) => Math.max(widest, row[column]?.length ?? 0), 0);
  const widths = rows[0]?.map((_, column) => widthOf(column)) ?? [];
  const pad = (cell: string, column: number): string => cell.padEnd(widths[column] ?? 0);
  return rows.map((row) => row.map(pad).join('  ').trimEnd()).join('\n');
}

export function heading({ source }: Plan): string {
  const revision = source.folder === undefined ? ` at ${source.revision.slice(0, 7)}` : '';
  return `${source.id}${revision}, ${formatParameters(source.parameters)} parameters`;
}

export function remarks({ mends = [], warnings }: Plan): string[] {
  return [...mends.map(({ message }) => `Mend: ${message}`), ...warnings.map((warning) => `Warning: ${warning}`)];
}

/** A stranger's text, without the control characters that would command a terminal. */
export function printable(text: string): string {
  return text.replace(/[^\P{Cc}\n\t]/gu, '');
}
