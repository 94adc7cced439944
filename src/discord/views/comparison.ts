import { describeText, formatKlWithError } from '../../formats/measurement.js';
import { modelName } from '../../model/names.js';
import { type Contender, type Standings, standingsOf } from '../../publishing/comparison.js';
import type { Job } from '../../store/schemas.js';
import { formatBytes, truncate } from '../../support/format.js';
import { dotted, notice, plain } from './markup.js';
import { ICONS } from './progress.js';
import { bareResultView, cancelLines, moneyOf } from './result.js';
import { type View, embed } from './view.js';

const CHART_FILE = 'comparison.png';

export function standingsIn({ source, purpose, variants }: Job): Standings {
  const others = variants.flatMap(({ errand, findings, estimatedBytes: bytes }) =>
    errand && findings?.scores
      ? [{ name: errand.quant.name, label: errand.quant.label, bytes, scores: findings.scores }]
      : [],
  );
  return standingsOf(source.id, others, purpose?.kind === 'comparison' ? purpose.ours : []);
}

export function comparisonView(job: Job, chart: Buffer | undefined): View {
  const { ours, verdicts } = standingsIn(job);
  const figures = ({ bytes, scores }: Omit<Contender, 'name'>): string =>
    dotted(formatBytes(bytes), `KL ${formatKlWithError(scores)}`);
  const lines = job.variants.flatMap((variant) => {
    const { errand, findings: { scores } = {}, estimatedBytes: bytes, status, error } = variant;
    const head = `${ICONS[status]} **${plain(truncate(errand?.quant.name ?? '', 120))}**`;
    if (scores) return [dotted(head, figures({ bytes, scores }))];
    return [dotted(head, moneyOf(variant)), error && notice(truncate(error.message, 300))];
  });
  const texts = new Set(
    job.variants.flatMap(({ findings }) => (findings?.scores ? [describeText(findings.scores)] : [])),
  );
  const none = texts.size > 0 && 'We have published none that was measured on these tokens. /quant makes one.';
  const fields = [
    { name: 'Ours', lines: ours.length > 0 ? ours.map((it) => dotted(`**${plain(it.name)}**`, figures(it))) : [none] },
    { name: 'Verdict', lines: verdicts.map(plain) },
    { name: 'Measured on', lines: [...texts].map(plain) },
  ];
  return {
    ...bareResultView(job),
    embeds: [
      embed({
        title: `${plain(modelName(job.source.id))}, compared`,
        lines: [...cancelLines(job), ...lines],
        fields,
        image: chart && { url: `attachment://${CHART_FILE}` },
        footer: dotted(`Job ${job.id}`, 'Lower KL is better', 'Nothing was published'),
      }),
    ],
    files: chart && [{ name: CHART_FILE, data: chart }],
  };
}
