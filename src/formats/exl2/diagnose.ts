import { runTool } from '../../process/environment.js';
import type { Check } from '../../support/check.js';
import { textForOperators } from '../../support/errors.js';
import type { Availability } from '../engine.js';
import { SUPPORTED } from './version.js';

/** The packages that the converter and our script import, as pip names them. */
const PACKAGES = ['torch', 'safetensors', 'tokenizers', 'numpy', 'pandas', 'fastparquet', 'rich', 'pillow', 'jinja2'];
const LIST_MISSING = `import sys, importlib.util as u
print(*(it for it in sys.argv[1:] if not u.find_spec({'pillow': 'PIL'}.get(it, it))))`;

/** A missing EXL2 set-up is a warning, and an incomplete one is a failure. */
export async function diagnose(dir: string | undefined, python: string, availability: Availability): Promise<Check[]> {
  const name = 'ExLlamaV2';
  const fix = `EXL2 needs an NVIDIA GPU, and EXLLAMAV2_DIR set to the folder that holds the exllamav2 ${SUPPORTED.version} package.`;
  if (!dir) return [{ name, status: 'warn', detail: 'not set up, so EXL2 is not on offer', fix }];
  if (!availability.available) return [{ name, status: 'fail', detail: textForOperators(availability), fix }];
  return [{ name, status: 'ok', detail: `${dir}, version ${SUPPORTED.version}` }, await checkPackages(python)];
}

async function checkPackages(python: string): Promise<Check> {
  const name = 'ExLlamaV2 packages';
  const { stdout: missing, failed } = await runTool(python, ['-c', LIST_MISSING, ...PACKAGES], 30_000);
  if (failed) return { name, status: 'fail', detail: `${python} cannot be run`, fix: 'Fix PYTHON_BIN.' };
  if (!missing) return { name, status: 'ok', detail: PACKAGES.join(', ') };
  return { name, status: 'fail', detail: `missing: ${missing}`, fix: `Run: ${python} -m pip install ${missing}` };
}
