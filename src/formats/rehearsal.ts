import { join } from 'node:path';
import { z } from 'zod';
import { commitsOf } from '../model/identity.js';
import type { Source, SourceFacts } from '../model/source.js';
import { writeSkeleton } from '../model/working-copy.js';
import { digest } from '../support/digest.js';
import { Refusal, explanationOf, explanationSchema } from '../support/errors.js';
import { readStateFile, removeTree, writeDurably } from '../support/files.js';
import { waitForLock } from '../support/lock.js';
import { packageVersion } from '../support/package.js';

/** A run of a converter's own loader on a source's skeleton, which finds what it would stumble over after the download. */
export interface Rehearsal<Findings> {
  /** Names the converter and its version, so that another one is asked afresh. */
  converter: string;
  schema: z.ZodType<Findings>;
  /** Throws a `Refusal` for a fault of the source, which is remembered. Any other error is not. */
  run(folders: { skeletonDir: string; workDir: string }): Promise<Findings>;
}

/** The folder for small files that serve every later job on this source. */
export function keptDirOf(keptRoot: string, source: Pick<Source, 'id' | 'revision' | 'fingerprint' | 'base'>): string {
  return join(keptRoot, digest([source.id, source.fingerprint ?? commitsOf(source)]));
}

/** Rehearses a source commit once. Rehearsals in a workspace take turns, as each loads torch. */
export async function rehearse<Findings>(
  source: SourceFacts,
  rehearsal: Rehearsal<Findings>,
  workspaceDir: string,
): Promise<Findings> {
  const keptDir = keptDirOf(join(workspaceDir, 'kept'), { id: source.snapshot.id, revision: source.revision });
  const path = join(keptDir, `rehearsal-${digest([rehearsal.converter, packageVersion()])}.json`);
  const schema = z.union([
    z.object({ refusal: explanationSchema.extend({ code: z.string() }) }),
    z.object({ findings: rehearsal.schema }),
  ]);

  async function runAlone(): Promise<z.infer<typeof schema>> {
    const lock = await waitForLock(join(workspaceDir, 'locks', 'rehearsal'), 'exclusive', new AbortController().signal);
    const workDir = join(workspaceDir, 'rehearsal');
    try {
      // The same source may have been rehearsed during the wait.
      const known = await readStateFile(path, schema);
      if (known) return known;
      const skeletonDir = join(workDir, 'model');
      await removeTree(workDir);
      await writeSkeleton(source, skeletonDir);
      const result = await rehearsal.run({ skeletonDir, workDir }).then(
        (findings) => ({ findings }),
        (error: unknown) => {
          if (!(error instanceof Refusal)) throw error;
          return { refusal: { code: error.code, ...explanationOf(error) } };
        },
      );
      await writeDurably(path, JSON.stringify(result));
      return result;
    } finally {
      await removeTree(workDir).finally(() => lock.release());
    }
  }

  const result = (await readStateFile(path, schema)) ?? (await runAlone());
  if ('refusal' in result) throw new Refusal(result.refusal.code, result.refusal.summary, result.refusal);
  return result.findings;
}
