import { FORMAT_NAMES } from '../../formats/index.js';
import type { Check } from '../../support/check.js';
import { readEnvironment } from '../../support/environment.js';
import { exists } from '../../support/files.js';
import { type Environment, PATH_SETTINGS, SETTING_NAMES, type Settings, isSetting } from '../../support/settings.js';
import { nearestTo } from '../../support/spelling.js';

/** These are made when they are needed, or have checks of their own, which read them. */
const MAY_BE_MISSING = ['DATA_DIR', 'WORKSPACE_DIR', 'CARD_TEMPLATE', 'EVAL_TEXT_FILE', 'CALIBRATION_TEXT_FILE'];
const WINDOWS_PATH = /^[a-z]:([\\/]|$)|\\|%\w+%/i;
/** What other programs call our settings. */
const OTHER_NAMES: Partial<Record<string, string>> = {
  DISCORD_TOKEN: 'BOT_TOKEN',
  DISCORD_BOT_TOKEN: 'BOT_TOKEN',
  HUGGINGFACE_TOKEN: 'HF_TOKEN',
  HUGGING_FACE_HUB_TOKEN: 'HF_TOKEN',
  SERVER_ID: 'GUILD_ID',
};

/** Finds the settings that are well-formed, yet cannot be what the operator meant. */
export async function checkSettings(settings: Settings): Promise<Check[]> {
  const given = await readEnvironment();
  const unknown = Object.keys(await readEnvironment('.env', {})).filter((name) => !isSetting(name));
  const checks = [...checkNames(unknown, given), ...checkFormat(settings)];
  for (const name of PATH_SETTINGS) checks.push(...checkStyle(name, given[name]?.trim() ?? ''));
  for (const name of PATH_SETTINGS.filter((it) => !MAY_BE_MISSING.includes(it))) {
    const path = given[name] && settings[name];
    if (
      typeof path !== 'string' ||
      !path.includes('/') ||
      checks.some((it) => it.name === name) ||
      (await exists(path))
    )
      continue;
    // Hugging Face's tools make their cache when they first need it.
    const status = name === 'HF_HUB_CACHE' ? 'warn' : 'fail';
    checks.push({ name, status, detail: `${path} does not exist.`, fix: 'Correct the path, or remove the setting.' });
  }
  return checks;
}

function checkNames(unknown: string[], given: Environment): Check[] {
  const misspelt = unknown.flatMap((name): Check[] => {
    const meant = OTHER_NAMES[name] ?? nearestTo(name, SETTING_NAMES)[0];
    if (meant === undefined || given[meant] !== undefined) return [];
    return [
      { name, status: 'fail', detail: 'This is not a setting, so it is ignored.', fix: `Did you mean ${meant}?` },
    ];
  });
  const others = unknown.filter((name) => !misspelt.some((it) => it.name === name));
  if (others.length === 0) return misspelt;
  const fix = `Unless another program reads them, remove these: ${others.join(', ')}.`;
  return [...misspelt, { name: '.env', status: 'warn', detail: 'What is not a setting is ignored.', fix }];
}

function checkFormat({ DEFAULT_FORMAT }: Settings): Check[] {
  if (DEFAULT_FORMAT === undefined || FORMAT_NAMES.includes(DEFAULT_FORMAT)) return [];
  const fix = `Choose ${FORMAT_NAMES.join(', ')}.`;
  return [{ name: 'DEFAULT_FORMAT', status: 'fail', detail: 'There is no such format, so it is ignored.', fix }];
}

function checkStyle(name: string, path: string): Check[] {
  if (!WINDOWS_PATH.test(path)) return [];
  const inWsl = path.replaceAll('\\', '/').replace(/^([a-z]):/i, (_, drive: string) => `/mnt/${drive.toLowerCase()}`);
  const fix = /%|^\/\//.test(inWsl) ? 'Give the path as Linux sees it.' : `Under WSL, write ${inWsl}.`;
  return [{ name, status: 'fail', detail: `${path} is a Windows path, which means something else here.`, fix }];
}
