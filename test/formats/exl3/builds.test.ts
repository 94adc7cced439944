import { expect, test } from 'vitest';
import { buildsFor } from '../../../src/formats/exl3/setup/builds.js';

const DESKTOP = { arch: 'x64', python: '3.12.3', glibc: '2.39', driver: '580.65.06', capability: '8.9' };
const wheel = (abi) => `torch==2.10.0 exllamav3-1.6.5+cu128.torch2.10.0-${abi}-${abi}-linux_x86_64.whl`;

test.each([
  ['a desktop with no toolkit', {}, [wheel('cp312')]],
  ['a CUDA 12 toolkit under a driver for 13', { toolkit: '12.8' }, [wheel('cp312'), 'torch==2.10.0']],
  ['a CUDA 13 toolkit', { toolkit: '13.2' }, [wheel('cp312'), 'torch==2.13.0']],
  ['a CUDA 13 toolkit that the driver cannot run', { toolkit: '13.0', driver: '570.86.10' }, [wheel('cp312')]],
  [
    "Ubuntu 22.04, with apt's old toolkit",
    { python: '3.10.12', glibc: '2.35', driver: '535.183.01', toolkit: '11.5' },
    [wheel('cp310')],
  ],
  ['an image, built with no driver', { python: '3.14.0', driver: undefined, capability: undefined }, [wheel('cp314')]],
  ['a Turing card', { capability: '7.5', toolkit: '12.4' }, ['torch==2.10.0']],
  ['a Blackwell card', { capability: '12.0' }, [wheel('cp312')]],
  ['RHEL 8', { glibc: '2.28', toolkit: '12.6' }, ['torch==2.10.0']],
  ['a Grace CPU', { arch: 'arm64', toolkit: '13.0' }, ['torch==2.13.0 https://download.pytorch.org/whl/cu130']],
])('%s', (_, changes, expected) => {
  expect(buildsFor({ ...DESKTOP, ...changes }).map((it) => Object.values(it).join(' '))).toEqual(expected);
});

test.each([
  [{ driver: '470.256.02' }, /driver 470.* Upgrade it to 525/],
  [{ python: '3.15.0' }, /up to 3\.14.*--python/],
  [{ capability: '7.5' }, /nvcc is not installed.* 12\.4 to 13/],
  [{ glibc: '2.31', toolkit: '13.0', driver: '550.54.14' }, /toolkit here is 13\.0.* version 12 .*cannot run 13/],
])('%j is refused before anything is downloaded, with the way out', (changes, advice) => {
  expect(() => buildsFor({ ...DESKTOP, ...changes })).toThrow(advice);
});
