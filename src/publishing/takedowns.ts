import { z } from 'zod';
import { formatNamed } from '../formats/index.js';
import { isSameSlot } from '../formats/recipe-rules.js';
import type { Recipe } from '../formats/recipe.js';
import type { Source } from '../model/source.js';
import { needsRemake } from './changes.js';
import type { Destination } from './destinations/destination.js';
import { isInPlace, nameIn, readHome } from './homes.js';
import { isWhole, readManifest } from './manifest.js';
import { takenDown } from './placement.js';
import { commitIn, plainIdOf } from './repo-names.js';

/** A variant that one of our jobs has published. */
export const publishedSchema = z.object({ repo: z.string(), format: z.string(), label: z.string() });
export type Published = z.infer<typeof publishedSchema>;

/**
 * Refuses a quant that was published once, and that the operator has since hidden or deleted. That holds for every commit
 * and profile of the model, and where types share a repo that has gone, for all of them.
 */
export async function refuseTakenDown(
  source: Source,
  wanted: readonly Recipe[],
  published: readonly Published[],
  destination: Destination,
): Promise<void> {
  // Whoever deletes a folder of their own wants the room, and not a ban.
  if (destination.owner === undefined) return;
  const relevant = published.filter(({ format }) => format === wanted[0]?.format);
  for (const id of new Set(relevant.map(({ repo }) => repo))) {
    const name = nameIn(destination, id);
    if (name === undefined) continue;
    const there = relevant.filter(({ repo }) => repo === id);
    const asked = there.filter(({ label }) => wanted.some((it) => it.label === label));
    if (asked.length === 0 && !there.some(({ format }) => formatNamed(format).sharesRepo)) continue;
    const repo = await destination.look(name);
    const manifest = repo && (await readManifest(repo));
    if (!repo || !isInPlace(destination, { repo, manifest }, source)) {
      if (there[0] && (await isDuplicate(there[0], source, destination))) continue;
      throw takenDown(id);
    }
    const present = manifest?.variants.filter((it) => isWhole(it, repo)) ?? [];
    if (asked.some(({ label }) => !present.some(({ recipe }) => isSameSlot(recipe, { ...recipe, label }))))
      throw takenDown(id);
  }
}

/** Whether a repo only stands beside one with a plainer name, which is still there and is not of an earlier version than it. */
export async function isDuplicate(
  published: Pick<Published, 'repo' | 'format'>,
  source: Source,
  destination: Destination,
): Promise<boolean> {
  const plainId = plainIdOf(published);
  const name = plainId === published.repo ? undefined : nameIn(destination, plainId);
  const home = name === undefined ? undefined : await readHome(destination, name, source);
  return home !== undefined && (commitIn(published) === undefined || !needsRemake(home.changes));
}
