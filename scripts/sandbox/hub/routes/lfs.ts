import { randomUUID } from 'node:crypto';
import { closeSync, openSync, writeFileSync, writeSync } from 'node:fs';
import { z } from 'zod';
import { sum } from '../../../../src/support/format.js';
import { writableRepo } from '../access.js';
import { digest } from '../blobs.js';
import { ID, readJson, type Call, type Reply, type Route } from '../call.js';
import { Rejection, Violation } from '../rejection.js';
import type { Repo, Upload } from '../repos.js';

export const lfsRoutes: Route[] = [
  ['POST', `/${ID}\\.git/info/lfs/objects/batch`, batch],
  ['POST', `/${ID}\\.git/info/lfs/objects/verify`, verify],
  ['POST', '/api/complete_multipart/(?<upload>[^/]+)', complete],
];

export const uploadRoutes: Route[] = [
  ['PUT', '/upload/(?<upload>[^/]+)', putWhole],
  ['PUT', '/upload/(?<upload>[^/]+)/part/(?<part>\\d+)', putPart],
];

const objectSchema = z.object({ oid: z.string().regex(/^[0-9a-f]{64}$/), size: z.int().nonnegative() });
const batchSchema = z.object({
  operation: z.literal('upload'),
  transfers: z.array(z.string()),
  hash_algo: z.enum(['sha256', 'sha_256']),
  objects: z.array(objectSchema),
});
const completionSchema = z.object({
  oid: z.string(),
  parts: z.array(z.object({ partNumber: z.int(), etag: z.string() })),
});

async function batch(call: Call): Promise<Reply> {
  const repo = writableRepo(call);
  const { objects, transfers } = await readJson(call, batchSchema);
  const { repos, settings } = call.world;
  const wanted = objects.filter(({ oid }) => !repo.stored.has(oid));
  const held = repos.all().flatMap((it) => [...it.stored.values()]);
  if (wanted.length > 0 && sum([...held, ...wanted].map((it) => it.size)) > settings.quotaBytes) {
    throw new Rejection(403, 'You have exceeded your storage quota. Upgrade your plan to store more.');
  }
  const partBytes = transfers.includes('multipart') ? settings.partBytes : Infinity;
  const answers = objects.map((object) => {
    return wanted.includes(object) ? { ...object, actions: begin(call, repo, object, partBytes) } : object;
  });
  return { json: { transfer: wanted.some((it) => it.size > partBytes) ? 'multipart' : 'basic', objects: answers } };
}

function begin(call: Call, repo: Repo, object: z.infer<typeof objectSchema>, partBytes: number): object {
  const { url, storageUrl, signer, blobs, repos } = call.world;
  const id = randomUUID();
  const location = blobs.newLocation();
  writeFileSync(location, '');
  repos.uploads.set(id, { ...object, location, repo, partBytes, etags: new Map() });
  const expired = call.suffers('expired-redirect');
  const link = (suffix: string): string => signer.sign(`${storageUrl}/upload/${id}${suffix}`, { expired });
  const verify = { href: `${url}/${repo.id}.git/info/lfs/objects/verify` };
  if (object.size <= partBytes) return { upload: { href: link('') }, verify };
  const header: Record<string, string> = { chunk_size: String(partBytes) };
  for (let part = 1; part <= Math.ceil(object.size / partBytes); part++) {
    header[String(part).padStart(5, '0')] = link(`/part/${part}`);
  }
  return { upload: { href: signer.sign(`${url}/api/complete_multipart/${id}`), header }, verify };
}

async function putWhole(call: Call): Promise<Reply> {
  const upload = signedUpload(call);
  await receive(call, upload, 0, upload.size);
  return keep(call, upload);
}

async function putPart(call: Call): Promise<Reply> {
  const upload = signedUpload(call);
  const part = Number(call.param('part'));
  const start = (part - 1) * upload.partBytes;
  await receive(call, upload, start, Math.min(upload.partBytes, upload.size - start));
  if (call.suffers('failed-part')) throw new Rejection(500, 'We encountered an internal error. Please try again.');
  const etag = `"${randomUUID()}"`;
  upload.etags.set(part, etag);
  return { headers: { etag } };
}

async function complete(call: Call): Promise<Reply> {
  const upload = signedUpload(call);
  const { oid, parts } = await readJson(call, completionSchema);
  const inOrder = parts.every((it, index) => it.partNumber === index + 1 && it.etag === upload.etags.get(index + 1));
  if (oid !== upload.oid || !inOrder || parts.length !== Math.ceil(upload.size / upload.partBytes)) {
    throw new Violation('The list of parts does not match what was uploaded');
  }
  return keep(call, upload);
}

async function verify(call: Call): Promise<Reply> {
  const repo = writableRepo(call);
  const { oid, size } = await readJson(call, objectSchema);
  if (repo.stored.get(oid)?.size !== size) throw new Rejection(404, 'The object was not uploaded');
  return { json: {} };
}

function signedUpload(call: Call): Upload {
  call.world.signer.check(call.url);
  const upload = call.world.repos.uploads.get(call.param('upload'));
  if (!upload) throw new Rejection(404, 'No such upload');
  return upload;
}

async function receive(call: Call, { location }: Upload, start: number, length: number): Promise<void> {
  if (call.headers['content-length'] !== String(length)) throw new Violation(`Content-Length must be ${length}`);
  // Blocking writes, since threads that write parts of one file at once spin on its lock. Real storage keeps parts apart.
  const file = openSync(location, 'r+');
  try {
    let at = start;
    for await (const chunk of call.body) at += writeSync(file, chunk, 0, chunk.length, at);
  } finally {
    closeSync(file);
  }
}

async function keep(call: Call, { oid, size, location, repo }: Upload): Promise<Reply> {
  if ((await digest(location, 'sha256')) !== oid) throw new Violation('The content does not have the announced hash');
  repo.stored.set(oid, call.world.blobs.addLarge(location, size, oid));
  return {};
}
