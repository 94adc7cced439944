import { hashBytes } from '../hub/hash.js';
import { mapParallel } from '../hub/parallel.js';
import { LIMITS } from '../model/limits.js';
import { type Snapshot, type Source, readWhole } from '../model/source.js';
import { hasCode, messageOf } from '../support/errors.js';
import type { Log } from '../support/log.js';
import { type Family, type Sibling, familyOf } from './card/family.js';
import { frontMatterOf } from './card/metadata.js';
import { CARD_FILE } from './card/variables.js';
import { type CardWriter, siblingsIn } from './card/writer.js';
import type { Destination, Document } from './destinations/destination.js';
import { isWhole, readManifest } from './manifest.js';
import { splitBranch } from './repo-names.js';
import type { Publication, Result } from './result.js';

const MAX_ROUNDS = 8;
const DEADLINE_MS = 120_000;
const REPOS_AT_ONCE = 4;
const REMEMBERED = 64;

/** A repo that holds siblings. */
interface Home {
  name: string;
  repo: Snapshot;
  category: string | undefined;
  /** The source's commit as its manifest has it. Another commit with the same weights does not change the card. */
  revision: string;
  siblings: Sibling[];
}

interface Search {
  destination: Destination;
  source: Source;
  format: string;
  signal: AbortSignal;
}

interface Refresh extends Search {
  publication: Publication;
}

/** Keeps the cards of a source's variants in step with one another, and their repos in one collection. */
export class Siblings {
  /** What this process published lately, for when there is no collection and the search has not caught up. */
  private recent: { sourceId: string; name: string }[] = [];

  constructor(
    private readonly cards: CardWriter,
    private readonly log: Log,
  ) {}

  /** Never rejects, and changes nothing that is right already: what one call leaves undone, the next one does. */
  async refresh(destination: Destination, publication: Publication, published: Pick<Result, 'repo'>): Promise<void> {
    const name = published.repo.split('/').at(-1) ?? '';
    this.recent = [...this.recent, { sourceId: publication.source.id, name }].slice(-REMEMBERED);
    try {
      await this.settle(
        {
          destination: destination.withShortRetries(),
          source: publication.source,
          format: publication.recipe.format,
          publication,
          signal: AbortSignal.timeout(DEADLINE_MS),
        },
        name,
      );
    } catch (error) {
      this.log.warn(`Could not update the cards of ${publication.source.id}: ${messageOf(error)}`);
    }
  }

  /** The family that a variant will join once it is published in `repo`. It changes nothing. */
  async published(
    destination: Destination,
    { source, format, repo }: Pick<Search, 'source' | 'format'> & { repo: string },
    signal: AbortSignal,
  ): Promise<Family> {
    const homes = await this.homesAmong({ destination, source, format, signal }, [repo.split('/').at(-1) ?? ''], []);
    return familyOf(homes.flatMap((home) => home.siblings));
  }

  /** Reads the repos that are known, recent or in the source's collection, after adding `toCollect` to that. */
  private async homesAmong(search: Search, known: string[], toCollect: string[]): Promise<Home[]> {
    const { destination, source, format, signal } = search;
    const recent = this.recent.filter((it) => it.sourceId === source.id).map((it) => it.name);
    const names = [...new Set([...known, ...recent, ...(await destination.gather(source, toCollect))])];
    const candidates = names.filter((name) => name.toLowerCase().includes(`-${format}`));
    return (await mapParallel(candidates, REPOS_AT_ONCE, signal, (name) => visit(search, name))).flat();
  }

  /** Another machine may add a sibling while we write, so only a round that finds every card right is the last. */
  private async settle(refresh: Refresh, own: string): Promise<void> {
    const { destination, signal } = refresh;
    const refused = new Set<string>();
    let known = [own];
    for (let round = 1; round <= MAX_ROUNDS; round++) {
      const homes = await this.homesAmong(refresh, known, known);
      const family = familyOf(homes.flatMap((home) => home.siblings));
      const open = [...homes, ...(await indexesOf(destination, homes))].filter(({ name }) => !refused.has(name));
      const stale = await mapParallel(open, REPOS_AT_ONCE, signal, (home) =>
        this.update(refresh, home, family).catch((error: unknown) => {
          if (hasCode(error, 'commit_conflict')) return true;
          // One repo that cannot be written must not keep the others out of date.
          this.log.warn(`Could not update the card of ${home.name}: ${messageOf(error)}`);
          refused.add(home.name);
          return false;
        }),
      );
      const allGathered = homes.every(({ name }) => known.includes(name));
      if (allGathered && !stale.includes(true)) return;
      known = homes.map(({ name }) => name);
    }
    throw new Error('they keep changing. Do all machines have the same version and CARD_TEMPLATE?');
  }

  /** Gives whether the card was out of date. Its metadata stays, as the Hub has accepted it. */
  private async update({ destination, publication }: Refresh, home: Home, family: Family): Promise<boolean> {
    const { name, repo, category, revision } = home;
    const card = (await readWhole(repo, CARD_FILE, LIMITS.configBytes))?.toString() ?? '';
    const frontMatter = frontMatterOf(card) ?? this.cards.frontMatters(destination, publication, category)[0] ?? '';
    const wanted = await this.cards.documents(destination, {
      source: { ...publication.source, revision },
      family,
      home: name,
      frontMatter,
    });
    const documents = [];
    for (const document of wanted) if (!(await holds(repo, document))) documents.push(document);
    if (documents.length === 0) return false;
    await destination.rewrite(name, { summary: 'Update the card', parent: repo.revision ?? undefined, documents });
    return true;
  }
}

/** A repo whose variants are on branches has a card of them all on `main`. */
async function indexesOf(destination: Destination, homes: Home[]): Promise<Home[]> {
  const onBranches = homes.filter(({ name }) => splitBranch(name).branch !== undefined);
  const indexes = [];
  for (const [name, home] of new Map(onBranches.map((it) => [splitBranch(it.name).repo, it]))) {
    const repo = await destination.look(name);
    if (repo) indexes.push({ ...home, name, repo, siblings: [] });
  }
  return indexes;
}

/** A repo that cannot be read stops the round, since cards written without it would lose its row. */
async function visit({ destination, source, format }: Search, name: string): Promise<Home[]> {
  const repo = await destination.look(name).catch((error: unknown) => {
    if (hasCode(error, 'model_disabled', 'model_gated', 'EACCES')) return undefined;
    throw error;
  });
  const manifest = repo && destination.suits(repo, source.private) ? await readManifest(repo) : undefined;
  if (!repo || !manifest || !(await destination.isSameSource(manifest.source, source))) return [];
  // A renamed repo also answers to its old name.
  if (repo.id.toLowerCase() !== destination.idOf(name).toLowerCase()) return [];
  const variants = manifest.variants.filter((it) => it.recipe.format === format && isWhole(it, repo));
  const siblings = siblingsIn(destination, name, variants);
  return siblings.length === 0
    ? []
    : [{ name, repo, category: manifest.category, revision: manifest.source.revision, siblings }];
}

async function holds(repo: Snapshot, { path, content }: Document): Promise<boolean> {
  const bytes = Buffer.from(content);
  const file = repo.files.find((it) => it.path === path);
  if (file?.sizeBytes !== bytes.length) return false;
  if (file.hash) return hashBytes(bytes, file.hash.algorithm) === file.hash.hex;
  return bytes.equals(await repo.read(path, 0, bytes.length));
}
