import { describeText, formatKlWithError } from '../../formats/measurement.js';
import { sizeOfQuant } from '../../formats/quant.js';
import { modelName } from '../../model/names.js';
import { type Contender, type Standings, standingsOf } from '../../publishing/comparison.js';
import type { CompareJob } from '../../store/job.js';
import { textForMembers } from '../../support/errors.js';
import { formatBytes, truncate } from '../../support/format.js';
import { dotted, plain } from './markup.js';
import { ICONS } from './progress.js';
import { bareResultView, cancelLines, moneyOf } from './result.js';
import { type View, embed } from './view.js';

const CHART_FILE = 'comparison.png';

export function standingsIn({ source, ours, errands }: CompareJob): Standings {
  const others = errands.flatMap(({ quant, findings }) =>
    findings?.scores
      ? [{ name: quant.name, label: quant.label, bytes: sizeOfQuant(quant), scores: findings.scores }]
      : [],
  );
  return standingsOf(source.id, others, ours);
}

export function comparisonView(job: CompareJob, chart: Buffer | undefined): View {
  const { ours, verdicts } = standingsIn(job);
  const figures = ({ bytes, scores }: Omit<Contender, 'name'>): string =>
    dotted(formatBytes(bytes), `KL ${formatKlWithError(scores)}`);
  const lines = job.errands.flatMap((errand) => {
    const { quant, findings: { scores } = {}, status, error } = errand;
    const head = `${ICONS[status]} **${plain(truncate(quant.name, 120))}**`;
    if (scores) return [dotted(head, figures({ bytes: sizeOfQuant(quant), scores }))];
    return [dotted(head, moneyOf(errand)), error && plain(truncate(textForMembers(error), 300))];
  });
  const texts = new Set(
    job.errands.flatMap(({ findings }) => (findings?.scores ? [describeText(findings.scores)] : [])),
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
