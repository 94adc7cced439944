const TENSOR_LINE = /^\[ *\d+\/ *\d+\] (\S+) .*size = [^>\n]*(?:> .*\((\w+)\))?$/gm;

/** The type that the log of the quantizer's dry run gives each tensor. One that stays as it is has none. */
export function typesInLog(log: string): Map<string, string | undefined> {
  return new Map([...log.matchAll(TENSOR_LINE)].map(([, name = '', type]) => [name, type?.toUpperCase()]));
}
