import { existsSync, readFileSync } from 'node:fs';
import { cp, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { installExllamaV2 } from '../../scripts/sandbox/exllamav2/index.js';
import { packagePath } from '../../src/support/package.js';
import { writeFiles } from '../helpers/models.js';
import { SAMPLE, startWorld } from '../helpers/world.js';

export const RELEASES = ['7bd9804', 'b3e6f09'];
const [FIRST] = RELEASES;
export const MANIFEST = 'quantsmith-manifest.json';

export const fixture = (path, release) => packagePath(`test/fixtures/release-${release}/${path}`);
const recordedText = (path, release) => readFileSync(fixture(path, release), 'utf8');
export const recorded = (path, release = FIRST) => JSON.parse(recordedText(path, release));

/** A sandbox whose Hub holds what the release published. */
export async function startWithOldRepos(env = {}, release = FIRST) {
  const world = await startWorld({ env: { HUB_COMMANDS_PER_MINUTE: '0', ...env } });
  const { hub, sandbox, dir } = world;
  sandbox.env.EXLLAMAV2_DIR = (await installExllamaV2(dir)).dir;

  const { sources, repos } = recorded('hub/repos.json', release);
  for (const [id, revision] of Object.entries(sources)) {
    await hub.addModel(id, { dir: SAMPLE });
    // Jobs and manifests name the source's commit, which the local Hub picks at random.
    hub.repo(id).at('main').sha = revision;
  }
  for (const [id, branches] of Object.entries(repos)) {
    for (const [branch, sizes] of Object.entries(branches)) {
      const files = Object.fromEntries(Object.entries(sizes).map(([path, size]) => [path, ' '.repeat(size)]));
      files[MANIFEST] = recordedText(`hub/${id.split('/')[1]}/${branch}.json`, release);
      await hub.addModel(id, { branch, files });
    }
  }
  return world;
}

/** The same, with the data folder, the work folders and the Discord server as the killed release left them. */
export async function startWithOldData(release = FIRST) {
  const world = await startWithOldRepos({}, release);
  const { discord, hub, dir, cli } = world;
  await cp(fixture('data', release), join(dir, 'data'), { recursive: true });
  // The bot replaces a progress message that is an hour old, and the tests click the release's own.
  const queue = recordedText('data/queue.json', release).replace(/(?<="progressPostedAt":)\d+/g, Date.now());
  await writeFile(join(dir, 'data/queue.json'), queue);
  const folders = existsSync(fixture('workspace.json', release)) ? recorded('workspace.json', release) : {};
  const work = Object.entries(folders).map(([path, file]) => [path, contentOf(file, dir)]);
  await writeFiles(join(dir, 'workspace'), Object.fromEntries(work));

  // A button finds its model by a link in its message, and the local Hub has another port now.
  const saved = JSON.parse(recordedText('discord.json', release).replace(/http:\/\/127\.0\.0\.1:\d+/g, hub.url));
  discord.restore(saved);
  const [, member, other] = saved.members;
  const messageWith = (customId) =>
    discord.message(saved.messages.find(({ components }) => JSON.stringify(components).includes(`"${customId}"`)).id);
  return {
    ...{ ...world, member, other },
    audit: async () => (await cli(['audit', '--json'])).json,
    messageWith,
    /** Clicks a button on a message that the release posted. */
    click: (who, customId) => discord.click(who, messageWith(customId), customId),
  };
}

function contentOf({ text, sampleFile, header, sizeBytes }, dir) {
  if (text !== undefined) return text.replaceAll('<root>', dir);
  if (sampleFile) return readFileSync(join(SAMPLE, sampleFile));
  const safetensors = Buffer.alloc(sizeBytes, 1);
  safetensors.writeBigUInt64LE(BigInt(header.length));
  safetensors.write(header, 8);
  return safetensors;
}
