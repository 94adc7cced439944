import type { Usage } from '../../formats/format.js';
import { formatNamed, titleOf } from '../../formats/index.js';
import { runSettingsOf } from '../../formats/run/flags.js';
import { fullIdOf, modelName } from '../../model/names.js';
import { contextFor } from '../../model/run-memory.js';
import type { Source, SourcePart } from '../../model/source.js';
import { formatParameters } from '../../support/format.js';
import { command, escaped, link, shellWord } from '../../support/markdown.js';
import { splitBranch } from '../repo-names.js';
import type { Family, Named } from './family.js';
import { layoutText } from './layout.js';
import { baseAsLicensor, licenseLink } from './metadata.js';
import {
  chatText,
  madeForList,
  mendList,
  pickText,
  promptFormatText,
  purposeText,
  quantTables,
  recipeText,
  samplingText,
  sourceCheckText,
  verdictList,
  vramOf,
  warningList,
} from './sections.js';

export const CARD_FILE = 'README.md';
export const CHART_FILE = 'quality.png';

/** What one card is about. */
export interface CardSubject {
  source: Source;
  family: Family;
  /** The name of the card's repo or folder, and its id if it is on the Hub. */
  home: string;
  repo: string | undefined;
  endpoint: string;
  hasChart: boolean;
}

/** What a card's template is given. Every text is Markdown, in which a stranger's words are already escaped. */
export function cardVariables(subject: CardSubject): Record<string, unknown> {
  const { source, family, repo, endpoint } = subject;
  const own = ownOf(subject);
  const featured = featuredOf(own, family);
  const { format } = featured.recipe;
  const { runsOn, download, setups } = formatNamed(format).card;
  const usage = usageOf(featured, subject);
  const [named, base] = [linksTo(source, endpoint), source.base && linksTo(source.base, endpoint)];
  return {
    name: escaped(modelName(fullIdOf(source))),
    format: titleOf(format),
    repo: escaped(repo ?? ''),
    private: source.private,
    source: named.repo,
    revision: named.commit,
    base: base?.repo ?? '',
    base_revision: base?.commit ?? '',
    base_license: source.base ? licenseText(baseAsLicensor(source.base, endpoint), endpoint) : '',
    parameters: formatParameters(source.parameters),
    license: licenseText(source, endpoint),
    runs_on: runsOn,
    labels: own.map((it) => escaped(it.recipe.label)),
    featured: escaped(featured.recipe.label),
    context: contextFor(source.footprint).toLocaleString('en-US'),
    measured: family.groups.length > 0,
    table: quantTables(source, family),
    pick: pickText(family),
    chart: subject.hasChart ? `![KL divergence against size](${CHART_FILE})` : '',
    download: usage.repo === undefined ? '' : command(download({ ...usage, repo: usage.repo })),
    setups: Object.entries(setups)
      .map(([name, write]) => ({ name, text: write(usage).join('\n\n') }))
      .filter(({ text }) => text !== ''),
    made_for: madeForList(source, own),
    purpose: purposeText(source),
    source_check: sourceCheckText(own),
    verdicts: verdictList(family),
    chat: chatText(own),
    sampling: samplingText(source),
    prompt_format: promptFormatText(own),
    layout: layoutText(own),
    mends: mendList(own),
    warnings: warningList(own),
    recipe: recipeText(own, source),
    quants: family.all.map((it) => ({ link: link(it.name, it.link), bytes: it.bytes, vram: vramOf(source, it) })),
  };
}

/** The variants in a card's own repo, or on its branches. */
export function ownOf({ family, home }: Pick<CardSubject, 'family' | 'home'>): Named[] {
  return family.all.filter((it) => it.home === home || splitBranch(it.home).repo === home);
}

/** The pick if it is here, and otherwise the nearest to the size that most people run. */
function featuredOf(own: Named[], { pick }: Family): Named {
  const distance = (it: Named): number => Math.abs(it.recipe.bits - 4.4);
  const picked = own.find((it) => it.link === pick?.link);
  return picked ?? own.reduce((best, it) => (distance(it) <= distance(best) ? it : best));
}

function usageOf(featured: Named, subject: CardSubject): Usage {
  const [{ recipe, files, companions = [], home }, { source, repo, endpoint }] = [featured, subject];
  const { branch } = splitBranch(home);
  return {
    repo: repo && shellWord(splitBranch(repo).repo),
    branch: branch && shellWord(branch),
    isOpen: !source.private && new URL(endpoint).hostname === 'huggingface.co',
    home: shellWord(home),
    label: shellWord(recipe.label),
    files: files.map(({ path }) => shellWord(path)),
    companions: companions.map(({ path }) => shellWord(path)),
    neighbours: ownOf(subject).flatMap((it) => (it === featured ? [] : it.files.map(({ path }) => path))),
    run: runSettingsOf(source, recipe, featured.bytes, featured.setup),
    purpose: source.purpose,
  };
}

function linksTo({ id, revision, dir, folder }: SourcePart, endpoint: string): { repo: string; commit: string } {
  if (folder !== undefined) return { repo: escaped(id), commit: '' };
  return {
    repo:
      dir === undefined
        ? link(id, `${endpoint}/${id}`)
        : link(`${id}/${dir}`, `${endpoint}/${id}/tree/${revision}/${encodeURI(dir)}`),
    commit: link(revision.slice(0, 7), `${endpoint}/${id}/tree/${revision}`),
  };
}

function licenseText(source: SourcePart, endpoint: string): string {
  const { license = [], licenseName } = source.inherited;
  const name = licenseName ?? license.filter((it) => it !== 'other' && it !== 'unknown').join(', ');
  const target = licenseLink(source, endpoint);
  return target === undefined ? escaped(name) : link(name || 'see its terms', target);
}
