import { planComparison } from '../../preflight/comparison.js';
import { quantsOnHub } from '../../preflight/quants.js';
import { Siblings } from '../../publishing/siblings.js';
import { Refusal } from '../../support/errors.js';
import { preflightContextOf, submitPlan } from '../submit.js';
import { type Command, define } from './command.js';
import { baseOption, suggestRequest, urlOption } from './request-options.js';

export const compare: Command = {
  reachesHub: true,
  definition: define('compare', "Measure other people's quants of a model, beside ours")
    .addStringOption((it) => urlOption(it).setDescription('The original model, such as Qwen/Qwen3-8B'))
    .addStringOption((it) =>
      it
        .setName('quants')
        .setDescription('Links to their files or repos, or owner/name:Q4_K_M, with spaces between')
        .setRequired(true)
        .setMaxLength(2000),
    )
    .addStringOption(baseOption),

  suggest: suggestRequest,

  run(options, context) {
    const { hub, cards, log, settings } = context;
    const links = [...new Set(options.getString('quants', true).split(/[\s,;]+/))].filter(Boolean);
    const refuseMany = ({ length }: unknown[]): void => {
      if (length <= settings.MAX_VARIANTS_PER_JOB) return;
      const message = `A job can compare ${settings.MAX_VARIANTS_PER_JOB} quants and this has ${length}. Link to fewer, or to single files.`;
      throw new Refusal('too_many_variants', message);
    };
    return submitPlan(async () => {
      if (settings.MEASURE_TOKENS === 0)
        throw new Refusal('measuring_off', 'Measuring is switched off here. The operator can set MEASURE_TOKENS.');
      refuseMany(links);
      const quants = (await Promise.all(links.map((link) => quantsOnHub(hub, link)))).flat();
      refuseMany(quants);
      const circumstances = preflightContextOf(
        options.getString('url', true),
        context,
        options.getString('base') ?? undefined,
      );
      return planComparison(quants, circumstances, { ...context, siblings: new Siblings(cards, log) });
    }, context);
  },
};
