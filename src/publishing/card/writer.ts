import type { Recipe } from '../../formats/recipe.js';
import type { Source } from '../../model/source.js';
import { messageOf } from '../../support/errors.js';
import type { Log } from '../../support/log.js';
import { type Chart, chartRenderer } from '../chart/render.js';
import type { Destination, Document } from '../destinations/destination.js';
import type { ManifestVariant } from '../manifest.js';
import { linkedFile } from '../repo-names.js';
import type { Publication } from '../result.js';
import { type Family, type Sibling, chartOf } from './family.js';
import { frontMatters } from './metadata.js';
import { type Notices, withNotices } from './notices.js';
import { BUILT_IN_TEMPLATE, fillTemplate } from './template.js';
import { CARD_FILE, CHART_FILE, cardVariables, ownOf } from './variables.js';

interface CardOptions {
  /** The Hub that sources come from. */
  endpoint: string;
  /** The path of the operator's template. */
  template: string | undefined;
  log: Log;
}

/** Writes cards and their charts. Neither a broken template nor a chart that fails keeps a card from being written. */
export class CardWriter {
  /** Siblings all show the same chart, so it is drawn once for them. */
  private lastChart?: { key: string; png: Promise<Buffer | undefined> };
  private readonly render = chartRenderer();

  constructor(private readonly options: CardOptions) {}

  /** The fullest first. */
  frontMatters(
    { owner }: Destination,
    { source, recipe }: Pick<Publication, 'source'> & { recipe: Pick<Recipe, 'format'> },
    category: string | undefined,
  ): string[] {
    return frontMatters({ source, format: recipe.format, category, endpoint: this.options.endpoint, owner });
  }

  async documents(
    destination: Destination,
    card: { source: Source; family: Family; home: string; frontMatter: string; notices?: Notices },
  ): Promise<Document[]> {
    const chart = chartOf(card.source, card.family);
    const png = chart && (await this.draw(chart));
    const repo = destination.owner === undefined ? undefined : destination.idOf(card.home);
    const variables = cardVariables({ ...card, repo, endpoint: this.options.endpoint, hasChart: png !== undefined });
    const text = `${card.frontMatter}\n${await this.fill(variables)}`;
    const readme = { path: CARD_FILE, content: withNotices(text, ownOf(card), card.notices ?? {}) };
    return png ? [{ path: CHART_FILE, content: png }, readme] : [readme];
  }

  draw(chart: Chart): Promise<Buffer | undefined> {
    const key = JSON.stringify(chart);
    if (this.lastChart?.key === key) return this.lastChart.png;
    const png = this.render(chart).catch((error: unknown) => {
      this.options.log.warn(`Could not draw the chart of ${chart.title}: ${messageOf(error)}`);
      return undefined;
    });
    this.lastChart = { key, png };
    return png;
  }

  private async fill(variables: Record<string, unknown>): Promise<string> {
    const { template, log } = this.options;
    try {
      if (template !== undefined) return await fillTemplate(template, variables);
    } catch (error) {
      log.warn(`CARD_TEMPLATE does not work (${messageOf(error)}), so this card uses the built-in template.`);
    }
    return fillTemplate(BUILT_IN_TEMPLATE, variables);
  }
}

export function siblingsIn(destination: Destination, home: string, variants: readonly ManifestVariant[]): Sibling[] {
  return variants.map((variant) => {
    const file = linkedFile(variant.recipe, variant.files);
    // Its figures are against another model than the others'.
    const reason = 'It is from an earlier version of the source, and has yet to be made again.';
    const outdated = variant.source?.isOutdated && { measurement: { status: 'unmeasured', reason } as const };
    return { ...variant, ...outdated, home, link: destination.linkTo(home, file) };
  });
}
