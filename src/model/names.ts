export const MAX_NAME_LENGTH = 96;

export function isRepoId(id: string): boolean {
  const parts = id.split('/');
  return (
    parts.length === 2 && parts.every((part) => /^\w([\w.-]{0,94}\w)?$/.test(part) && !/--|\.\.|\.git$/.test(part))
  );
}

/** The model's name without its owner, safe as a repo or file name even when it was a local folder's. */
export function modelName(sourceId: string): string {
  return tidyName(sourceId.split('/').at(-1) ?? '').slice(0, MAX_NAME_LENGTH) || 'model';
}

/** A source's id, followed by its folder if it is in one. Its repos and files are named after this. */
export function fullIdOf({ id, dir }: { id: string; dir?: string }): string {
  return dir === undefined ? id : `${id}-${tidyName(dir)}`;
}

export function tidyName(name: string): string {
  return name
    .replace(/[^\w.-]+/g, '-')
    .replace(/([.-])[.-]+/g, '$1')
    .replace(/^[.-]|[.-]$/g, '');
}

/** What a source is called in public. A merge into a member's choice of base must not pass for the adapter's own. */
export function publicNameOf({
  id,
  base,
  hasOtherBase,
}: {
  id: string;
  base?: { id: string };
  hasOtherBase?: boolean;
}): string {
  return hasOtherBase && base ? `${base.id} with ${id}` : id;
}
