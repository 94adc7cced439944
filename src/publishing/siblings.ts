import type { Recipe } from '../formats/recipe.js';
import { hashBytes } from '../hub/hash.js';
import { mapParallel } from '../hub/parallel.js';
import { isSameSource } from '../model/identity.js';
import { LIMITS } from '../model/limits.js';
import { type Snapshot, type Source, readWhole } from '../model/source.js';
import { hasCode, messageOf } from '../support/errors.js';
import type { Log } from '../support/log.js';
import { type Family, familyOf } from './card/family.js';
import { frontMatterOf } from './card/metadata.js';
import { type Notices, withNotices } from './card/notices.js';
import { CARD_FILE } from './card/variables.js';
import { type CardWriter, siblingsIn } from './card/writer.js';
import { isLater, needsRemake } from './changes.js';
import type { Destination, Document } from './destinations/destination.js';
import { type Home, REPOS_AT_ONCE, readHome } from './homes.js';
import { MANIFEST_FILE, type Note, latestNote, readManifest, renderManifest } from './manifest.js';
import { splitBranch } from './repo-names.js';
import type { Publication, Result } from './result.js';

const MAX_ROUNDS = 8;
const DEADLINE_MS = 120_000;
const REMEMBERED = 64;

type Subject = Pick<Publication, 'source' | 'note'> & { recipe: Pick<Recipe, 'format'> };

interface Search {
  destination: Destination;
  source: Source;
  format: string;
  signal: AbortSignal;
}

/** What one round has found. */
interface Round extends Search {
  homes: Home[];
  note: Note | undefined;
}

/** Keeps the cards of a source's variants in step with one another, and their repos in one collection. */
export class Siblings {
  /** What this process published lately, for when there is no collection and the search has not caught up. */
  private recent: { sourceId: string; name: string }[] = [];

  constructor(
    private readonly cards: CardWriter,
    private readonly log: Log,
  ) {}

  /**
   * Never rejects, and changes nothing that is right already: what one call leaves undone, the next one does. It gives
   * whether every card is now right.
   */
  async refresh(destination: Destination, subject: Subject, ...published: Pick<Result, 'repo'>[]): Promise<boolean> {
    const { source, recipe, note } = subject;
    const names = published.map(({ repo }) => repo.split('/').at(-1) ?? '');
    this.recent = [...this.recent, ...names.map((name) => ({ sourceId: source.id, name }))].slice(-REMEMBERED);
    const signal = AbortSignal.timeout(DEADLINE_MS);
    try {
      const search = { destination: destination.withShortRetries(), source, format: recipe.format, signal };
      return await this.settle(search, names, note);
    } catch (error) {
      this.log.warn(`Could not update the cards of ${source.id}: ${messageOf(error)}`);
      return false;
    }
  }

  /** The family that a variant will join once it is published in `repo`. It changes nothing. */
  async published(
    destination: Destination,
    { source, format, repo }: Pick<Search, 'source' | 'format'> & { repo: string },
    signal: AbortSignal,
  ): Promise<Family> {
    const homes = await this.homesAmong({ destination, source, format, signal }, [repo.split('/').at(-1) ?? ''], []);
    return familyIn(destination, homes);
  }

  /**
   * Reads the repos that are known, recent or in the source's collection, after adding `toCollect` to that. One that
   * cannot be read stops the round, since cards written without it would lose its row.
   */
  private async homesAmong(search: Search, known: string[], toCollect: string[]): Promise<Home[]> {
    const { destination, source, format, signal } = search;
    const recent = this.recent.filter((it) => it.sourceId === source.id).map((it) => it.name);
    const names = [...new Set([...known, ...recent, ...(await destination.gather(source, toCollect))])];
    const candidates = names.filter((name) => name.toLowerCase().includes(`-${format}`)).sort();
    const homes = await mapParallel(candidates, REPOS_AT_ONCE, signal, (name) => readHome(destination, name, source));
    return homes
      .flatMap((home) => (home && destination.suits(home.repo, source.private) ? [home] : []))
      .map((home) => ({ ...home, variants: home.variants.filter((it) => it.recipe.format === format) }))
      .filter(({ variants }) => variants.length > 0);
  }

  /** Another machine may add a sibling while we write, so only a round that finds every card right is the last. */
  private async settle(search: Search, own: string[], given: Note | undefined): Promise<boolean> {
    const { destination, signal } = search;
    const refused = new Set<string>();
    let known = own;
    for (let round = 1; round <= MAX_ROUNDS; round++) {
      const homes = await this.homesAmong(search, known, known);
      const note = latestNote([given, ...homes.map(({ manifest }) => manifest.note)]);
      const open = [...homes, ...(await indexesOf(destination, homes))].filter(({ name }) => !refused.has(name));
      const stale = await mapParallel(open, REPOS_AT_ONCE, signal, (home) =>
        this.update({ ...search, homes, note }, home).catch((error: unknown) => {
          if (hasCode(error, 'commit_conflict')) return true;
          // One repo that cannot be written must not keep the others out of date.
          this.log.warn(`Could not update the card of ${home.name}: ${messageOf(error)}`);
          refused.add(home.name);
          return false;
        }),
      );
      const allGathered = homes.every(({ name }) => known.includes(name));
      if (allGathered && !stale.includes(true)) return refused.size === 0;
      known = homes.map(({ name }) => name);
    }
    throw new Error('they keep changing. Do all machines have the same version and CARD_TEMPLATE?');
  }

  /** Gives whether the card was out of date. */
  private async update(round: Round, home: Home): Promise<boolean> {
    const { name, repo, manifest } = home;
    const documents = [];
    for (const document of await this.documentsFor(round, home))
      if (!(await holds(repo, document))) documents.push(document);
    const written = await readManifest(repo);
    const source = { ...manifest.source, unlisted: manifest.source.unlisted && repo.private };
    const isRight = written?.note?.at === round.note?.at && written?.source.unlisted === source.unlisted;
    if (written && !(isRight && isSameSource(written.source, source))) {
      const content = renderManifest({ ...written, source, note: round.note });
      documents.push({ path: MANIFEST_FILE, content });
    }
    if (documents.length === 0) return false;
    await round.destination.rewrite(name, {
      summary: 'Update the card',
      parent: repo.revision ?? undefined,
      documents,
    });
    return true;
  }

  /** The metadata stays, as the Hub has accepted it. So does the text on another version, which this source would not fit. */
  private async documentsFor(round: Round, home: Home): Promise<Document[]> {
    const { destination, source, format, homes } = round;
    const { name, repo, manifest, variants } = home;
    const card = (await readWhole(repo, CARD_FILE, LIMITS.configBytes))?.toString() ?? '';
    const notices = noticesFor(round, home);
    if (needsRemake(home.changes))
      return notices.newer ? [{ path: CARD_FILE, content: withNotices(card, variants, notices) }] : [];
    const [fresh = ''] = this.cards.frontMatters(destination, { source, recipe: { format } }, manifest.category);
    return this.cards.documents(destination, {
      // Another commit with the same files does not change the card.
      source: { ...source, revision: manifest.source.revision },
      family: familyIn(destination, homes),
      home: name,
      frontMatter: frontMatterOf(card) ?? fresh,
      notices,
    });
  }
}

function familyIn(destination: Destination, homes: Home[]): Family {
  const current = homes.filter(({ changes }) => !needsRemake(changes));
  return familyOf(current.flatMap(({ name, variants }) => siblingsIn(destination, name, variants)));
}

/** The cards of two versions of a model point at each other. */
function noticesFor({ destination, source, homes, note }: Round, own: Home): Notices {
  const pointerTo = ({ name }: Home): NonNullable<Notices['older']>[number] => ({
    ...{ name, link: destination.linkTo(name) },
    id: destination.owner && splitBranch(destination.idOf(name)).repo,
  });
  const isAlike = ({ variants }: Home): boolean =>
    variants.some((it) => own.variants.some(({ recipe }) => recipe.label === it.recipe.label));
  const successorAmong = (later: Home[]): Home | undefined => later.find(isAlike) ?? later[0];
  const others = homes.filter(({ changes }) => needsRemake(changes));
  const [older, later] = [
    others.filter(({ manifest }) => isLater(source, manifest.source)),
    others.filter(({ manifest }) => isLater(manifest.source, source)),
  ];

  const isOld = needsRemake(own.changes);
  const successor = successorAmong(isOld ? homes.filter((it) => !others.includes(it)) : later);
  const isSuperseded = isOld ? isLater(source, own.manifest.source) : successor !== undefined;
  const newer = { revision: (successor?.manifest.source ?? source).revision, repo: successor && pointerTo(successor) };
  return { note: note?.text, older: older.map(pointerTo), newer: isSuperseded ? newer : undefined };
}

/** A repo whose variants are on branches has a card of them all on `main`. It follows the most current of them. */
async function indexesOf(destination: Destination, homes: Home[]): Promise<Home[]> {
  const onBranches = homes
    .filter(({ name }) => splitBranch(name).branch !== undefined)
    .sort(
      (a, b) => Number(needsRemake(b.changes)) - Number(needsRemake(a.changes)) || b.changes.length - a.changes.length,
    );
  const indexes = [];
  for (const [name, home] of new Map(onBranches.map((it) => [splitBranch(it.name).repo, it]))) {
    const repo = await destination.look(name);
    if (repo) indexes.push({ ...home, name, repo });
  }
  return indexes;
}

async function holds(repo: Snapshot, { path, content }: Document): Promise<boolean> {
  const bytes = Buffer.from(content);
  const file = repo.files.find((it) => it.path === path);
  if (file?.sizeBytes !== bytes.length) return false;
  if (file.hash) return hashBytes(bytes, file.hash.algorithm) === file.hash.hex;
  return bytes.equals(await repo.read(path, 0, bytes.length));
}
