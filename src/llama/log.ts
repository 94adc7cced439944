import koffi from 'koffi';
import type { Llama } from './library.js';

export interface LlamaLog {
  /** The first error, as later ones only say that something failed. */
  error: () => string;
  /** What llama.cpp logs during this work, of which only errors reach our own log. */
  during: (work: () => Promise<void>) => Promise<string>;
}

const LOG_ERROR = 4;
const QUANTIZED_TENSOR = /^\[ *\d+\/ *\d+\] /;

let watched: LlamaLog | undefined;

/** Takes over llama.cpp's log, of which a process has one. It passes on the quantizer's progress and all errors. */
export function watchLog(llama: Llama): LlamaLog {
  if (watched) return watched;
  let first: string | undefined;
  let captured: string[] | undefined;
  const onLog = (level: number, text: string): void => {
    if (level === LOG_ERROR) first ??= text.trim();
    if (level === LOG_ERROR) process.stderr.write(text);
    else if (captured) captured.push(text);
    else if (QUANTIZED_TENSOR.test(text)) process.stderr.write(`${text.trim()}\n`);
  };
  const type = koffi.pointer(koffi.proto('void log_callback(int, const char *, void *)'));
  llama.bind('void llama_log_set(void *, void *)')(koffi.register(onLog, type), null);
  return (watched = {
    error: () => first ?? 'it gave no reason',
    async during(work) {
      const texts: string[] = (captured = []);
      await work().finally(() => (captured = undefined));
      return texts.join('');
    },
  });
}
