import { readFileSync, readdirSync } from 'node:fs';
import { createRequire } from 'node:module';
import { dirname, join } from 'node:path';
import { isMainThread } from 'node:worker_threads';
import koffi from 'koffi';
import { z } from 'zod';
import { Failure, messageOf } from '../support/errors.js';

export interface Llama {
  /** Such as `llama.cpp v0.4.0`. */
  version: string;
  /** Binds one function of `llama.h` by its C prototype. */
  bind(prototype: string): (...args: unknown[]) => unknown;
  /** The same, for the library that llama.cpp's own tools share. It is loaded on first use. */
  bindCommon(prototype: string): (...args: unknown[]) => unknown;
}

const PACKAGES: Partial<Record<string, string>> = {
  'linux-x64': 'linux-x64',
  'linux-arm64': 'linux-arm64',
  'darwin-x64': 'mac-x64',
  'darwin-arm64': 'mac-arm64-metal',
};

const buildSchema = z.object({ buildOptions: z.object({ llamaCpp: z.object({ release: z.string() }) }) });

/** Loads the prebuilt llama.cpp. Native code may abort, so only a child process calls this. */
export function loadLlama(): Llama {
  try {
    const dir = libraryDir();
    const load = (name: string): ReturnType<typeof koffi.load> => {
      const file = readdirSync(dir).find((it) => it.startsWith(`${name}.`));
      if (!file) throw new Error(`${name} is missing`);
      return koffi.load(join(dir, file));
    };
    const [ggml, llama] = [load('libggml'), load('libllama')];
    // Other threads share the backends that the main one has loaded.
    if (isMainThread) {
      ggml.func('void ggml_backend_load_all_from_path(const char *dir)')(dir);
      llama.func('void llama_backend_init()')();
    }
    const build = buildSchema.parse(JSON.parse(readFileSync(join(dir, '_nlcBuildMetadata.json'), 'utf8')));
    return {
      version: `llama.cpp ${build.buildOptions.llamaCpp.release}`,
      bind: (prototype) => llama.func(prototype),
      bindCommon: (prototype) => load('libllama-common').func(prototype),
    };
  } catch (cause) {
    throw unavailable(messageOf(cause).split('\n')[0] ?? '', cause);
  }
}

export function unavailable(why: string, cause?: unknown): Failure {
  const operatorAdvice = 'The operator needs to run npm ci with optional dependencies.';
  return new Failure('engine_unavailable', `llama.cpp cannot be loaded (${why}).`, { cause, operatorAdvice });
}

function libraryDir(): string {
  const platform = `${process.platform}-${process.arch}`;
  const name = PACKAGES[platform];
  if (!name) throw new Error(`there is no build for ${platform}`);
  return join(dirname(createRequire(import.meta.url).resolve(`@node-llama-cpp/${name}`)), '..', 'bins', name);
}
