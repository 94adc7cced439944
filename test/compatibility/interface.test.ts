// Everything in each release's record must still be there. Additions are allowed, and so is accepting more.
import { resolve } from 'node:path';
import { expect, test } from 'vitest';
import { installExllamaV2 } from '../../scripts/sandbox/exllamav2/index.js';
import { isSetting, parseSettings } from '../../src/support/settings.js';
import { SAMPLE, startWorld } from '../helpers/world.js';
import { commandLine, jsonOutputs, monitoring, slashCommands } from './observe.js';
import { RELEASES, recorded } from './release.js';

const records = RELEASES.map((release) => recorded('interface.json', release));
const everyRecorded = (part) => records.flatMap((record) => Object.entries(record[part]));

test('every slash command takes all that it took, and requires nothing more', async () => {
  const { sandbox, discord } = await startWorld();
  await sandbox.startBot();
  await discord.ready();
  const today = slashCommands(discord.commands);

  for (const [command, options] of everyRecorded('slashCommands')) {
    expect(Object.keys(today)).toContain(command);
    for (const [name, { required }] of Object.entries(today[command]))
      if (required) expect.soft(options[name]?.required, `/${command} ${name} was required`).toBe(true);

    for (const [name, old] of Object.entries(options)) {
      const now = today[command][name];
      const check = (value) => expect.soft(value, `/${command} ${name}`);
      // A number option takes every value that an integer option took.
      check(now?.type).toBeOneOf(old.type === 'Integer' ? ['Integer', 'Number'] : [old.type]);
      if (old.autocomplete) check(now?.autocomplete).toBe(true);
      if (now?.choices) check(now.choices).toEqual(old.choices && expect.arrayContaining(old.choices));
      check(now?.min ?? -Infinity).toBeLessThanOrEqual(old.min ?? -Infinity);
      check(now?.max ?? Infinity).toBeGreaterThanOrEqual(old.max ?? Infinity);
    }
  }
});

test('every subcommand has its arguments and flags, with their defaults and choices', async () => {
  const today = await commandLine(await startWorld({ gpus: 0 }));
  for (const [command, parameters] of everyRecorded('commandLine')) {
    for (const [name, { choices, ...rest }] of Object.entries(parameters)) {
      const expected = { ...rest, ...(choices && { choices: expect.arrayContaining(choices) }) };
      expect.soft(today[command]?.[name], `${command} ${name}`).toMatchObject(expected);
    }
  }
});

test('every setting is still known, and has its default', () => {
  const defaults = parseSettings({});
  for (const [name, old] of everyRecorded('settings')) {
    expect.soft(isSetting(name), name).toBe(true);
    expect.soft(defaults[name] ?? null, name).toEqual(String(old).startsWith('./') ? resolve(old) : old);
  }
});

test('--json and the manifests have every key with its type, and errors keep their codes', async () => {
  const world = await startWorld();
  const { dir: exllamaV2Dir } = await installExllamaV2(world.dir);
  const today = await jsonOutputs({ ...world, sample: SAMPLE, exllamaV2Dir });
  for (const { json } of records) expect(today).toMatchObject(json);
});

test('/metrics has every metric with its type and labels, and /healthz its keys', async () => {
  const { metrics, healthz } = await monitoring(await startWorld());
  for (const record of records) expect(healthz).toMatchObject(record.healthz);
  for (const [name, { type, labels }] of everyRecorded('metrics'))
    expect.soft(metrics[name], name).toEqual({ type, labels: expect.arrayContaining(labels) });
});
