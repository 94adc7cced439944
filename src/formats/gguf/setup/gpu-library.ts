import { mkdir, rename, writeFile } from 'node:fs/promises';
import { basename, join } from 'node:path';
import { z } from 'zod';
import { RELEASE_FILE, bundledRelease, installedRelease } from '../../../llama/release.js';
import { Failure, textForOperators } from '../../../support/errors.js';
import { removeTree } from '../../../support/files.js';
import { type GpuBuild, buildsForDevices, buildsOfKind } from '../gpu/builds.js';
import { probe } from '../probe.js';
import { unpackFromNpm } from './npm.js';

export const gpuChoiceSchema = z.enum(['auto', 'cuda', 'vulkan', 'none', 'cuda-12-unchecked']);

const REMEDY =
  "Install CUDA's runtime and cuBLAS (12 or 13), or Vulkan (libvulkan1 and the card's driver), and run this again.";

/** Installs the first build that finds a device, and returns the value for LLAMA_CPP_GPU_LIBRARY, if it is to change. */
export async function provideGpuLibrary(
  dir: string,
  choice: z.infer<typeof gpuChoiceSchema>,
): Promise<string | undefined> {
  if (choice === 'none') return '';
  if (choice === 'cuda-12-unchecked') {
    // An image is built with no device to try the library on. A job whose GPU then fails goes on without it.
    const build = buildsOfKind('cuda').find(({ name }) => name === 'cuda-12');
    if (!build) throw new Failure('setup_failed', 'There are GPU builds for Linux on x64 only.');
    return install(build, dir);
  }
  const builds = choice === 'auto' ? await buildsForDevices() : buildsOfKind(choice);
  const reasons = [];
  for (const build of builds) {
    const missing = await missingLibraryOf(build);
    const library = missing === undefined ? await install(build, dir) : undefined;
    const found = library === undefined ? undefined : await probe(library);
    if (found?.available) {
      console.error(`GGUFs will be calibrated and measured on ${found.devices.join(', ')}.`);
      return library;
    }
    await removeTree(join(dir, build.name));
    reasons.push(`${build.name}: ${found ? textForOperators(found) : `${missing ?? ''} is not installed.`}`);
  }
  const why = reasons.length > 0 ? `${reasons.join(' ')} ${REMEDY}` : 'There are builds for Linux on x64 only.';
  if (choice !== 'auto') throw new Failure('setup_failed', `llama.cpp cannot use a GPU here. ${why}`);
  if (builds.length > 0) console.error(`Warning: llama.cpp cannot use the GPU, so GGUFs stay on the CPU. ${why}`);
  return undefined;
}

/** Checked first, as a build takes up to 180 MB to download. */
async function missingLibraryOf({ needs }: GpuBuild): Promise<string | undefined> {
  const { default: koffi } = await import('koffi');
  return needs.find((name) => {
    try {
      koffi.load(name);
      return false;
    } catch {
      return true;
    }
  });
}

/** Returns the library's path. */
async function install(build: GpuBuild, root: string): Promise<string> {
  const dir = join(root, build.name);
  const library = join(dir, basename(build.file));
  if ((await installedRelease(dir)) === bundledRelease()) return library;
  const scratch = join(dir, 'unfinished');
  await removeTree(dir);
  await mkdir(scratch, { recursive: true });
  await unpackFromNpm(build.package, build.file, scratch);
  await rename(join(scratch, build.file), library);
  await removeTree(scratch);
  await writeFile(join(dir, RELEASE_FILE), bundledRelease(), { flush: true });
  return library;
}
