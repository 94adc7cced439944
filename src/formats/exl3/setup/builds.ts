import { Refusal } from '../../../support/errors.js';
import { isAtLeast } from '../../../support/version.js';
import { PINNED } from '../architectures.js';
import { OLDEST, OLDEST_DRIVER } from '../versions.js';

/** What decides which torch and which extension will work. A version is missing where there is no such thing. */
export interface Host {
  /** As `process.arch` has it. */
  arch: string;
  python: string;
  glibc?: string;
  driver?: string;
  /** The lowest among the GPUs, such as `8.6`. */
  capability?: string;
  /** The version of nvcc. */
  toolkit?: string;
}

/** One way to install ExLlamaV3. */
export interface Build {
  /** A requirement for pip, and the index that has it where PyPI's is for another CUDA. */
  torch: string;
  index?: string;
  /** The file name of upstream's prebuilt wheel. Without one, the extension is compiled. */
  wheel?: string;
}

/** For each major version of CUDA, a torch that upstream builds ExLlamaV3 against. */
const TORCH = {
  12: { version: '2.10.0', cuda: 'cu128' },
  13: { version: '2.13.0', cuda: 'cu130' },
};
const NEWEST_PYTHON = '3.14';
/** Upstream builds its wheels on Ubuntu 22.04, for Ampere and later. */
const WHEELS = { glibc: '2.34', capability: '8.0' };

/** The builds to try, in order: the prebuilt wheel if it suits the machine, then a compile if the machine can do one. */
export function buildsFor(host: Host): Build[] {
  const { arch, driver, toolkit, glibc, capability } = host;
  const python = host.python.split('.').slice(0, 2).join('.');
  if (!isAtLeast(NEWEST_PYTHON, python)) {
    const message = `ExLlamaV3 ${PINNED.version} is built for Python up to ${NEWEST_PYTHON}, and this is ${host.python}. Name another with --python.`;
    throw new Refusal('unsuitable_python', message);
  }
  // An image is built with no driver, for machines that will have one.
  const runs = (major: 12 | 13): boolean => driver === undefined || isAtLeast(driver, OLDEST_DRIVER[major]);
  if (!runs(12)) {
    const message = `NVIDIA's driver ${driver ?? ''} is too old for CUDA 12. Upgrade it to ${OLDEST_DRIVER[12]} or newer.`;
    throw new Refusal('unsuitable_machine', message);
  }

  const torchFor = (major: 12 | 13): Build => ({
    torch: `torch==${TORCH[major].version}`,
    // On x64, these are PyPI's own builds, so a mirror serves them.
    ...(arch !== 'x64' && { index: `https://download.pytorch.org/whl/${TORCH[major].cuda}` }),
  });
  const builds: Build[] = [];
  const suitsWheel =
    arch === 'x64' && isAtLeast(glibc ?? '0', WHEELS.glibc) && isAtLeast(capability ?? '99', WHEELS.capability);
  if (suitsWheel) {
    const abi = `cp${python.replace('.', '')}`;
    const name = `exllamav3-${PINNED.version}+${TORCH[12].cuda}.torch${TORCH[12].version}`;
    builds.push({ ...torchFor(12), wheel: `${name}-${abi}-${abi}-linux_x86_64.whl` });
  }
  // torch refuses to compile against another major version of CUDA than its own.
  const major = toolkit !== undefined && isAtLeast(toolkit, OLDEST.cuda) ? parseInt(toolkit) : undefined;
  if ((major === 12 || major === 13) && runs(major)) builds.push(torchFor(major));
  if (builds.length > 0) return builds;

  const found = toolkit === undefined ? 'nvcc is not installed' : `the toolkit here is ${toolkit}`;
  const wanted = runs(13)
    ? `${OLDEST.cuda} to 13`
    : `12 (${OLDEST.cuda} or newer), as driver ${driver ?? ''} cannot run 13`;
  const message = `No prebuilt ExLlamaV3 suits this machine, and ${found}. To compile it, install the CUDA toolkit in version ${wanted}.`;
  throw new Refusal('unsuitable_machine', message);
}
