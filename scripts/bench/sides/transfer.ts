// One transfer, made as a job makes it. Usage: transfer download|upload REPO FOLDER
import { readdir } from 'node:fs/promises';
import { join } from 'node:path';
import { SourceCache } from '../../../src/hub/download/cache.js';
import { HubClient } from '../../../src/hub/http/client.js';
import { commitFiles } from '../../../src/hub/upload/commit.js';
import { openRepo } from '../../../src/hub/repos/inspect.js';
import { ensureRepo } from '../../../src/hub/repos/create.js';
import { storeFiles } from '../../../src/hub/upload/upload.js';
import type { Log } from '../../../src/support/log.js';

const [action, repo = '', dir = ''] = process.argv.slice(2);
const { HF_ENDPOINT: endpoint = '', HF_TOKEN: token } = process.env;
const log = console as unknown as Log;
const hub = new HubClient({ endpoint, token, maxAttempts: 1, baseDelayMs: 0, log });
const transfer = { signal: new AbortController().signal, onProgress: () => undefined };

if (action === 'download') {
  const cache = new SourceCache({ hub, dir, ttlMs: Infinity, maxEntries: Infinity, maxBytes: Infinity, log });
  const { id, revision, files } = await openRepo(hub, { id: repo });
  (await cache.acquire({ id, revision: revision ?? '', files }, transfer)).release();
} else {
  const files = (await readdir(dir)).map((path) => ({ path, localPath: join(dir, path) }));
  await ensureRepo(hub, { id: repo, private: false });
  const stored = await storeFiles(hub, { repo, files, ...transfer });
  await commitFiles(hub, { repo, summary: 'Upload', stored, inline: [], signal: transfer.signal });
}
