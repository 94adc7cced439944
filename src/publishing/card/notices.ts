// What a reader must see first. It is no part of the template, so that an operator's own template has it too.
import { escaped, link } from '../../support/markdown.js';
import type { ManifestVariant } from '../manifest.js';
import { frontMatterOf } from './metadata.js';

interface Pointer {
  name: string;
  link: string;
  /** On the Hub. */
  id?: string;
}

export interface Notices {
  /** An admin's own Markdown. */
  note?: string;
  /** Set where the source has become another model. `repo` holds its quants, if any does. */
  newer?: { revision: string; repo?: Pointer };
  /** The repos with quants of earlier versions. */
  older?: Pointer[];
}

const [START, END] = ['<!-- Quantsmith keeps these notices up to date. -->', '<!-- End of notices. -->'];
const OURS = ' # set by Quantsmith';

/** Puts the notices under a card's title, in place of any that it had. */
export function withNotices(card: string, variants: readonly ManifestVariant[], notices: Notices): string {
  const frontMatter = frontMatterOf(card) ?? '';
  let body = card.slice(frontMatter.length);
  const [from, to] = [body.indexOf(START), body.indexOf(END)];
  if (from >= 0 && to > from) body = body.slice(0, from) + body.slice(to + END.length).replace(/^\n\n/, '');
  const paragraphs = [...versionLines(notices), ...updateLines(variants), ...noteLines(notices)];
  const [title = ''] = /^\s*(# .*\n\n)?/.exec(body) ?? [];
  const block = paragraphs.length > 0 ? `${[START, ...paragraphs, END].join('\n\n')}\n\n` : '';
  return withNewVersion(frontMatter, notices.newer?.repo?.id) + title + block + body.slice(title.length);
}

/** With this key, the Hub points visitors to the newer repo too. One that an admin has set stays. */
function withNewVersion(frontMatter: string, id: string | undefined): string {
  const bare = frontMatter.replace(new RegExp(`^new_version: .*${OURS}\n`, 'm'), '');
  if (id === undefined || /^new_version:/m.test(bare)) return bare;
  return bare.replace(/---\r?\n$/, (end) => `new_version: ${id}${OURS}\n${end}`);
}

function versionLines({ newer, older = [] }: Notices): string[] {
  const linkTo = (it: Pointer): string => link(it.name, it.link);
  if (newer) {
    const next = newer.repo ? ` Quants of that version are in ${linkTo(newer.repo)}.` : '';
    const commit = escaped(newer.revision.slice(0, 7));
    return [
      `> **These quants are of an earlier version of the source**, which has changed by commit ${commit}.${next}`,
    ];
  }
  return older.length > 0
    ? [`> Quants of an earlier version of the source are in ${older.map(linkTo).join(', ')}.`]
    : [];
}

/** Each day and reason once, the latest first. */
function updateLines(variants: readonly ManifestVariant[]): string[] {
  const labels = new Map<string, string[]>();
  for (const { recipe, updated } of variants) {
    const text = updated && `**Updated on ${updated.at.slice(0, 10)}.** ${escaped(updated.reason)}`;
    if (text) labels.set(text, [...(labels.get(text) ?? []), escaped(recipe.label)]);
  }
  return [...labels]
    .sort(([a], [b]) => (a < b ? 1 : -1))
    .map(([text, names]) => `> ${text} Download ${names.join(', ')} again if your copy is older.`);
}

/** Its links and emphasis work. HTML and code fences could swallow the rest of the card, so they stay text. */
function noteLines({ note }: Notices): string[] {
  const asText = (markup: string): string => markup.replace(/./g, (it) => `&#${it.charCodeAt(0)};`);
  return note ? [note.replace(/<|`{3,}|~{3,}/g, asText)] : [];
}
