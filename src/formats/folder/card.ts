import type { Usage } from '../format.js';

export function downloadFolder({ repo, branch, home }: Pick<Usage, 'branch' | 'home'> & { repo: string }): string[] {
  return [`hf download ${repo}`, ...(branch === undefined ? [] : [`--revision ${branch}`]), `--local-dir ${home}`];
}

/** What a server is told to load: the repo where anyone can fetch its main branch, or else the downloaded folder. */
export function modelArgument({ repo, branch, isOpen, home }: Usage): string {
  return repo !== undefined && isOpen && branch === undefined ? repo : `./${home}`;
}
