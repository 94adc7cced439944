import { join, resolve } from 'node:path';
import { type Measured, describeText, formatKlWithError, formatP99, formatTop1 } from '../formats/measurement.js';
import { sizeOfQuant } from '../formats/quant.js';
import { modelName } from '../model/names.js';
import type { RepoFile } from '../model/source.js';
import type { ComparePlan } from '../pipeline/plan.js';
import { type Contender, standingsOf } from '../publishing/comparison.js';
import { writeDurably } from '../support/files.js';
import { formatBytes } from '../support/format.js';
import type { Core } from './core.js';
import { type Report, columns, printable } from './output.js';

export interface Row {
  name: string;
  label?: string;
  files?: RepoFile[];
  scores?: Measured;
  error?: { code: string; message: string };
}

/** Also writes the chart into `out`. It is `ok` if any quant has a figure. */
export async function comparisonReport(
  model: string,
  rows: Row[],
  plan: ComparePlan | undefined,
  out: string,
  { cards }: Core,
): Promise<Report> {
  const others = rows.flatMap(({ name, label, files = [], scores }) =>
    scores ? [{ name, label, bytes: sizeOfQuant({ files }), scores }] : [],
  );
  const { ours, verdicts, chart } = standingsOf(model, others, plan?.ours ?? []);
  const png = chart && (await cards.draw(chart));
  const path = join(resolve(out), `${modelName(model)}-comparison.png`);
  if (png) await writeDurably(path, png);

  const cells = ({ name, bytes, scores }: Contender): string[] => [
    name,
    formatBytes(bytes),
    formatKlWithError(scores),
    formatP99(scores),
    formatTop1(scores.top1),
  ];
  const table = [...others, ...ours.map((it) => ({ ...it, name: `our ${it.name}` }))].map(cells);
  const texts = [...new Set(others.map(({ scores }) => `On ${describeText(scores)}.`))];
  const text = [
    table.length > 0 ? [columns([['Quant', 'Size', 'KL', 'KL p99', 'Top-1'], ...table]), ...texts] : [],
    rows.flatMap(({ name, error }) => (error ? [`${name}: ${error.message}`] : [])),
    verdicts,
    png ? [`The chart is in ${path}.`] : [],
  ];

  const figures = (scores: Measured | undefined): object => ({
    kl: scores?.kl ?? null,
    klError: scores?.klError ?? null,
  });
  const errorOf = ({ error }: Row): object | null => (error ? { code: error.code, message: error.message } : null);
  const ok = others.length > 0;
  const json = {
    ok,
    model,
    quants: rows.map((row) => ({
      name: row.name,
      bytes: row.files ? sizeOfQuant({ files: row.files }) : null,
      ...figures(row.scores),
      error: errorOf(row),
    })),
    ours: ours.map(({ name, bytes, scores }) => ({ name, bytes, ...figures(scores) })),
    verdicts,
    chart: png ? path : null,
    ...(!ok && { error: rows[0] && errorOf(rows[0]) }),
  };
  return {
    text: printable(
      text
        .map((lines) => lines.join('\n'))
        .filter(Boolean)
        .join('\n\n'),
    ),
    json,
  };
}
