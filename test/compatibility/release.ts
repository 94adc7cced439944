import { readFileSync } from 'node:fs';
import { cp, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { installExllamaV2 } from '../../scripts/sandbox/exllamav2/index.js';
import { writeFiles } from '../helpers/models.js';
import { SAMPLE, startWorld } from '../helpers/world.js';

const FIXTURES = new URL('../fixtures/release-7bd9804/', import.meta.url);
export const MANIFEST = 'quantsmith-manifest.json';

const recordedText = (path) => readFileSync(new URL(path, FIXTURES), 'utf8');
export const recorded = (path) => JSON.parse(recordedText(path));

/** A sandbox whose Hub holds what the release published. */
export async function startWithOldRepos(env = {}) {
  const world = await startWorld({ env: { HUB_COMMANDS_PER_MINUTE: '0', ...env } });
  const { hub, sandbox, dir } = world;
  sandbox.env.EXLLAMAV2_DIR = (await installExllamaV2(dir)).dir;

  const { sources, repos } = recorded('hub/repos.json');
  for (const [id, revision] of Object.entries(sources)) {
    await hub.addModel(id, { dir: SAMPLE });
    // Jobs and manifests name the source's commit, which the local Hub picks at random.
    hub.repo(id).at('main').sha = revision;
  }
  for (const [id, branches] of Object.entries(repos)) {
    for (const [branch, sizes] of Object.entries(branches)) {
      const files = Object.fromEntries(Object.entries(sizes).map(([path, size]) => [path, ' '.repeat(size)]));
      files[MANIFEST] = recordedText(`hub/${id.split('/')[1]}/${branch}.json`);
      await hub.addModel(id, { branch, files });
    }
  }
  return world;
}

/** The same, with the data folder, the work folders and the Discord server as the killed release left them. */
export async function startWithOldData() {
  const world = await startWithOldRepos();
  const { discord, hub, dir, cli } = world;
  await cp(new URL('data', FIXTURES), join(dir, 'data'), { recursive: true });
  // The bot replaces a progress message that is an hour old, and the tests click the release's own.
  const queue = recordedText('data/queue.json').replace(/(?<="progressPostedAt":)\d+/g, Date.now());
  await writeFile(join(dir, 'data/queue.json'), queue);
  const work = Object.entries(recorded('workspace.json')).map(([path, file]) => [path, contentOf(file, dir)]);
  await writeFiles(join(dir, 'workspace'), Object.fromEntries(work));

  // A button finds its model by a link in its message, and the local Hub has another port now.
  const saved = JSON.parse(recordedText('discord.json').replace(/http:\/\/127\.0\.0\.1:\d+/g, hub.url));
  discord.restore(saved);
  const [, member, other] = saved.members;
  return {
    ...{ ...world, member, other },
    audit: async () => (await cli(['audit', '--json'])).json,
    /** Clicks a button on a message that the release posted. */
    click(who, customId) {
      const { id } = saved.messages.find(({ components }) => JSON.stringify(components).includes(`"${customId}"`));
      return discord.click(who, discord.message(id), customId);
    },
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
