// The prepare stage of a GGUF job, alone. Usage: mend SOURCE WORK_FOLDER
import { prepare } from '../../../src/pipeline/stages/prepare.js';

const [sourceDir, sharedDir] = process.argv.slice(2);
// The stage reads no more of a job than this. The base counts only if the folder also holds an adapter.
const work = {
  order: { source: { base: { id: 'base', revision: '' } }, recipe: { format: 'gguf' } },
  folders: { sharedDir },
  sourceDir,
  run: { signal: new AbortController().signal },
};
await prepare.run(work as Parameters<typeof prepare.run>[0], () => undefined);
