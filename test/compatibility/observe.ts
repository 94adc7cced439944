// Describes the public interface by using it. Each release's record was made with these same functions.
import { once } from 'node:events';
import { writeFile } from 'node:fs/promises';
import { createServer } from 'node:net';
import { join } from 'node:path';
import { ApplicationCommandOptionType } from 'discord.js';
import { writeFiles } from '../helpers/models.js';
import { makeUpstream } from '../helpers/upstream.js';

const MODEL = 'acme/Sample';

/** A Python that installs nothing, for `setup`. */
const PYTHON = `#!/bin/sh
case "$*" in
  --version) echo "Python 3.12.1" ;;
  "-m venv "*) mkdir -p "$3/bin" && cp "$0" "$3/bin/python" ;;
esac
`;

/** The options of each registered command, with a subcommand named as it is typed: `cache prune`. */
export function slashCommands(commands, prefix = '') {
  const found = {};
  for (const { name, options } of commands) {
    const isGroup = options?.some(({ type }) => type <= ApplicationCommandOptionType.SubcommandGroup);
    if (isGroup) Object.assign(found, slashCommands(options, `${prefix}${name} `));
    else found[prefix + name] = Object.fromEntries((options ?? []).map((it) => [it.name, slashOption(it)]));
  }
  return found;
}

function slashOption(option) {
  return {
    type: ApplicationCommandOptionType[option.type],
    required: option.required ?? false,
    autocomplete: option.autocomplete ?? false,
    choices: option.choices?.map(({ value }) => value),
    min: option.min_value ?? option.min_length ?? undefined,
    max: option.max_value ?? option.max_length ?? undefined,
  };
}

/** The arguments and flags of the program and of each subcommand, as `--help` lists them. */
export async function commandLine({ cli }) {
  const help = async (...args) => (await cli([...args, '--help'])).stdout;
  const top = await help();
  const found = { quantsmith: parameters(top) };
  for (const [term] of section(top, 'Commands')) {
    const [name] = term.split(' ');
    if (name !== 'help') found[`quantsmith ${name}`] = parameters(await help(name));
  }
  return found;
}

function parameters(help) {
  const details = (text) => ({
    // A default may be given in terms of the engine, and exl3 is the only one that the release could set up.
    default: /default: "?([^",)]*)/.exec(text)?.[1].replace('<engine>', 'exl3'),
    choices: /choices: ((?:"[^"]*"(?:, )?)+)/.exec(text)?.[1].match(/[^", ]+/g),
  });
  const positional = section(help, 'Arguments').map(([, text], at) => [`argument ${at + 1}`, details(text)]);
  const flags = section(help, 'Options').flatMap(([term, text]) =>
    term.match(/(?<!\S)-[\w-]+/g).map((flag) => [flag, { takesValue: /[<[]/.test(term), ...details(text) }]),
  );
  return Object.fromEntries([...positional, ...flags]);
}

/** The terms and descriptions under one heading of a help text. */
function section(help, heading) {
  const body = new RegExp(`^${heading}:\\n((?: .*\\n)+)`, 'm').exec(help)?.[1] ?? '';
  return [...body.replace(/\n {3,}/g, ' ').matchAll(/^ {2}(.+?) {2,}(.*)/gm)].map(([, term, text]) => [term, text]);
}

/** The type at each path of a JSON value, such as `{ '.variants[].kl': 'null | number' }`. */
function shapeOf(json) {
  const types = {};
  const visit = (value, path) => {
    const type = value === null ? 'null' : Array.isArray(value) ? 'array' : typeof value;
    // The release gave a number here once its bot had made a similar variant, and null before that.
    const isTime = path.endsWith('.estimatedMs') && type === 'number';
    if (path) (types[path] ??= new Set()).add(isTime ? 'null' : type);
    if (type === 'array') for (const item of value) visit(item, `${path}[]`);
    if (type === 'object')
      for (const [key, item] of Object.entries(value)) visit(item, `${path}.${/^\d+$/.test(key) ? '<id>' : key}`);
  };
  visit(json, '');
  return Object.fromEntries(Object.entries(types).map(([path, set]) => [path, [...set].sort().join(' | ')]));
}

/** Runs every subcommand that has `--json`, to good ends and bad ones, and describes the manifests that they publish. */
export async function jsonOutputs({ cli, dir, hub, exllama, sample, exllamaV2Dir }) {
  const found = {};
  const run = async (line, env = {}, flags = []) => {
    const args = line.split(' ').map((word) => (word === '<folder>' ? sample : word));
    const { code, json } = await cli([...args, ...flags, '--json'], env);
    found[line] = { exitCode: code, errorCode: json.error?.code, keys: shapeOf(json) };
  };
  const manifest = (repo, branch = 'main') => {
    const text = hub.repo(`${hub.user}/${repo}`).read('quantsmith-manifest.json', branch).toString();
    found[`manifest of ${repo} on ${branch}`] = { keys: shapeOf(JSON.parse(text)) };
  };

  await run(`plan ${MODEL}`);
  // The release did not calibrate GGUFs, so its `calRows` was the null that `fast` still gives.
  await run('plan <folder> --format gguf --bpw Q4_K_M --context 512', {}, ['--profile', 'fast']);
  await run('plan acme/Absent');
  await run(`plan ${MODEL} --bpw 99`);
  await run(`plan ${MODEL} --bogus`);
  await run(`plan ${MODEL} --profile fast`, { EXP_DAILY_CAP: 'x' });

  await exllama.behave({
    faults: [
      { kind: 'ruined', bits: 2 },
      { kind: 'measure-crash', bits: 3 },
    ],
  });
  await run('quant <folder> --bpw 2,3,6 --hq --head-bits 8 --out made');
  await exllama.behave({});
  await run(`quant ${MODEL} --format gguf --bpw Q8_0 --upload --prompt Hello`);
  await run(`quant ${MODEL} --bpw 4.5 --optimize --upload`);
  await run(`quant ${MODEL} --format exl2 --upload`, { EXLLAMAV2_DIR: exllamaV2Dir });
  await run(`quant ${MODEL} --bpw 5 --upload`, { HUB_LAYOUT: 'branches' });
  for (const repo of ['Sample-GGUF', 'Sample-exl3-4.50bpw', 'Sample-exl2-4.00bpw', 'Sample-exl3']) manifest(repo);
  manifest('Sample-exl3', '5.00bpw');

  await run(`compare ${MODEL} ${hub.user}/Sample-GGUF:Q8_0 ./absent.gguf`);
  await run('quant <folder> --format gguf --bpw Q4_K_M --out calibrated');
  await run('plan <folder> --format gguf --size 2MB');

  await run('doctor', { EXP_DAILY_CAP: 'x' });
  await writeFiles(dir, { 'old/users.json': JSON.stringify({ 1234: { exp: 12, lastQuant: 0 } }) });
  await run('import absent');
  await run('import old');
  await run('audit');
  await makeUpstream(join(dir, 'upstream'));
  await writeFile(join(dir, 'python'), PYTHON, { mode: 0o755 });
  await run('setup exl3 --repo upstream/exllamav3 --python ./python');
  return found;
}

/** The health check's keys, and each metric's type and labels after one variant is published and one has failed. */
export async function monitoring({ sandbox, exllama, quant }) {
  const probe = createServer().listen(0, '127.0.0.1');
  await once(probe, 'listening');
  const { port } = probe.address();
  await once(probe.close(), 'close');

  await exllama.behave({ faults: [{ kind: 'nan', bits: 5 }] });
  await sandbox.startBot({ HTTP_PORT: String(port) });
  await quant({ bpw: '4 5' });
  await sandbox.result(1);

  const text = await (await fetch(`http://127.0.0.1:${port}/metrics`)).text();
  const metrics = {};
  for (const [, name, type] of text.matchAll(/^# TYPE (\S+) (\S+)/gm)) {
    const labels = new RegExp(`^${name}(?:_count)?\\{(.*)\\}`, 'm').exec(text)?.[1].match(/\w+(?==")/g) ?? [];
    metrics[name] = { type, labels };
  }
  return { metrics, healthz: shapeOf(await (await fetch(`http://127.0.0.1:${port}/healthz`)).json()) };
}
