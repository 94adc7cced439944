import type { Purpose } from '../../model/purpose.js';
import { shellWord } from '../../support/markdown.js';
import { formatNamed } from '../index.js';
import type { Recipe } from '../recipe.js';

interface Published {
  recipe: Recipe;
  repo: string;
  branch: string | undefined;
  /** The name of the folder that it is downloaded to. */
  home: string;
  firstFile: string;
}

/** The shell commands that fetch a published variant and serve it, if its format has any. */
export function commandsFor(
  { recipe, repo, branch, home, firstFile }: Published,
  flags: string[],
  purpose?: Purpose,
): string[] | undefined {
  const { card, sharesRepo } = formatNamed(recipe.format);
  if (firstFile === '' && sharesRepo) return undefined;
  const place = {
    repo: shellWord(repo),
    branch: branch && shellWord(branch),
    home: shellWord(home),
    file: shellWord(firstFile),
  };
  return card.run?.({ ...place, flags, purpose });
}
