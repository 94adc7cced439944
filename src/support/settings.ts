import { join, resolve } from 'node:path';
import { z } from 'zod';
import { Refusal } from './errors.js';
import { parseQuietHours } from './quiet-hours.js';
import { HOUR_MS } from './time.js';

/** Node's timers fire at once beyond this. */
const MAX_TIMER_MS = 2 ** 31 - 1;

function integer(fallback: number, min = 0, max = 1_000_000_000): z.ZodDefault<z.ZodType<number, string>> {
  const error = `must be a whole number from ${min} to ${max}`;
  const number = z.int({ error, abort: true }).min(min, error).max(max, error);
  return z.string().regex(/^\d+$/, error).transform(Number).pipe(number).default(fallback);
}

function decimal(fallback: number): z.ZodDefault<z.ZodType<number, string>> {
  const error = 'must be a number such as 24 or 0.5';
  return z
    .string()
    .regex(/^\d+(\.\d+)?$/, error)
    .transform(Number)
    .default(fallback);
}

function list(item: RegExp, error: string): z.ZodDefault<z.ZodType<string[], string>> {
  return z
    .string()
    .transform((text) => [...new Set(text.split(/[\s,;]+/).filter(Boolean))])
    .refine((items) => items.every((it) => item.test(it)), error)
    .default([]);
}

const toPath = (text: string): string => resolve(text.replace(/^~(?=\/|$)/, process.env.HOME ?? '~'));
const path = z.string().transform(toPath);
/** A bare name is looked up on PATH. */
const command = z.string().transform((text) => (text.includes('/') ? toPath(text) : text));
const url = z
  .url({ protocol: /^https?$/, error: 'must be a URL that starts with http:// or https://' })
  .transform((text) => text.replace(/\/+$/, ''));
const proxy = z
  .string()
  .transform((text) => (text.includes('://') ? text : `http://${text}`))
  .pipe(url)
  .optional();
const flag = z.stringbool({ error: 'must be true or false' });
const discordId = z.string().regex(/^\d{1,20}$/, 'must be a Discord id, digits only (Developer Mode > Copy ID)');
const discordIds = list(/^\d{1,20}$/, 'must be Discord ids, digits only, separated by commas');

const quietHours = z.string().transform((text, context) => {
  const hours = parseQuietHours(text);
  if (!hours) context.addIssue('must be two times and a time zone, such as 18:00-23:00 Europe/Berlin');
  return hours;
});
const roleRewards = z
  .string()
  .transform((text) => text.replace(/\s*:\s*/g, ':'))
  .pipe(list(/^\d{1,12}:\d{1,20}$/, 'must be pairs of EXP and role id, such as 100:1234,1000:5678').unwrap())
  .transform((pairs) => pairs.map((pair) => ({ exp: parseInt(pair), roleId: pair.slice(pair.indexOf(':') + 1) })))
  .default([]);

export const settingsSchema = z.object({
  BOT_TOKEN: z.string().optional(),
  CLIENT_ID: discordId.optional(),
  GUILD_ID: discordId.optional(),
  ADMIN_IDS: discordIds,
  ADMIN_ROLE_IDS: discordIds,
  QUANT_CHANNEL_IDS: discordIds,
  QUANT_ROLE_IDS: discordIds,
  ANNOUNCE_CHANNEL_ID: discordId.optional(),
  HF_TOKEN: z
    .string()
    .regex(/^hf_\S+$/, 'must start with hf_ (make one at https://huggingface.co/settings/tokens)')
    .optional(),
  HF_ORG: z
    .string()
    .regex(/^\w[\w.-]*$/, 'must be the name of an organization, without a slash or a URL')
    .optional(),
  CARD_TEMPLATE: path.optional(),

  HUB_LAYOUT: z
    .string()
    .toLowerCase()
    .pipe(z.enum(['repos', 'branches'], 'must be repos or branches'))
    .default('repos'),

  DATA_DIR: path.prefault('./data'),
  WORKSPACE_DIR: path.prefault('./workspace'),
  EXLLAMAV3_DIR: path.optional(),
  LLAMA_CPP_DIR: path.optional(),
  LLAMA_CPP_PYTHON: command.optional(),
  LLAMA_CPP_GPU_LIBRARY: path.optional(),
  MLX_LM_PYTHON: command.optional(),
  LLM_COMPRESSOR_PYTHON: command.optional(),
  EXLLAMAV2_DIR: path.optional(),
  PYTHON_BIN: command.default('python3'),
  DEFAULT_FORMAT: z.string().toLowerCase().optional(),
  QUIET_HOURS: quietHours.optional(),
  CONCURRENT_JOBS: integer(1, 1, 64),
  OVERLAP_STAGES: flag.default(true),
  GPU_DEVICES: list(/^\d{1,3}$/, 'must be GPU numbers, such as 0,1').transform((items) => items.map(Number)),
  REDIS_URL: z.url({ protocol: /^rediss?$/, error: 'must be a URL that starts with redis:// or rediss://' }).optional(),
  WORKER_TIMEOUT_MS: integer(60_000, 1000, HOUR_MS),

  QUANTIZE_TIMEOUT_MS: integer(48 * HOUR_MS, 1, MAX_TIMER_MS),
  STALL_TIMEOUT_MS: integer(2 * HOUR_MS, 1, MAX_TIMER_MS),
  SHUTDOWN_TIMEOUT_MS: integer(30_000, 1, MAX_TIMER_MS),
  PROCESS_KILL_GRACE_MS: integer(5000, 0, MAX_TIMER_MS),
  LEAVE_ENGINES_RUNNING: flag.default(false),
  KEEP_FAILED_HOURS: decimal(48),
  HF_RETRY_MAX_ATTEMPTS: integer(6, 1, 100),
  HF_RETRY_BASE_DELAY_MS: integer(1000, 0, HOUR_MS),
  MODEL_CACHE_TTL_HOURS: decimal(72),
  MODEL_CACHE_MAX_ENTRIES: integer(3),
  MODEL_CACHE_MAX_BYTES: integer(0, 0, Number.MAX_SAFE_INTEGER),
  HF_HUB_CACHE: path.optional(),

  MEASURE_TOKENS: integer(8192, 0, 1_000_000),
  MEASURE_REPLIES: flag.default(true),
  EVAL_TEXT_FILE: path.optional(),
  CALIBRATION_TEXT_FILE: path.optional(),

  TRY_MAX_TURNS: integer(10, 0, 1000),
  TRY_MAX_TOKENS: integer(512, 1, 8192),
  TRY_KEEP_HOURS: decimal(6),

  MAX_PARAMETERS_BILLIONS: decimal(0),
  APPROVE_ABOVE_BILLIONS: decimal(0),
  MAX_VARIANTS_PER_JOB: integer(8, 1, 16),
  MAX_OPEN_JOBS_PER_MEMBER: integer(3),
  HUB_COMMANDS_PER_MINUTE: integer(10),
  WATCH_INTERVAL_SECONDS: integer(900, 1, 7 * 24 * 3600),

  EXP_PER_MESSAGE: integer(1, 0, 1_000_000),
  EXP_COOLDOWN_SECONDS: integer(30),
  EXP_DAILY_CAP: integer(200),
  EXP_IGNORED_CHANNELS: discordIds,
  EXP_STARTING_BALANCE: integer(10),
  EXP_PER_VARIANT: integer(10, 0, 1_000_000),
  EXP_DAILY_SPEND_CAP: integer(0),
  EXP_ROLE_REWARDS: roleRewards,

  HTTP_PORT: integer(1, 1, 65_535).unwrap().optional(),
  HTTP_HOST: z
    .string()
    .regex(/^[\w.:-]+$/, 'must be an address such as 127.0.0.1, without http://')
    .default('127.0.0.1'),

  WEB_URL: url.optional(),
  WEB_PUBLIC: flag.default(false),
  QUANTSMITH_TOKEN: z
    .string()
    .regex(/^qs_\S+$/, 'must start with qs_ (make one with /token)')
    .optional(),
  HF_ENDPOINT: url.default('https://huggingface.co'),
  HTTPS_PROXY: proxy,
  HTTP_PROXY: proxy,
  NO_PROXY: z.string().optional(),
  DISCORD_API_URL: url.default('https://discord.com/api'),
  LOG_LEVEL: z
    .string()
    .toLowerCase()
    .pipe(z.enum(['error', 'warn', 'info', 'debug'], 'must be error, warn, info or debug'))
    .default('info'),
});

export const PATH_SETTINGS = Object.entries(settingsSchema.shape).flatMap(([name, schema]) =>
  'unwrap' in schema && [path, command].some((it) => it === schema.unwrap()) ? [name as keyof Settings] : [],
);

export type Settings = z.infer<typeof settingsSchema>;
export type SettingsWith<Name extends keyof Settings> = Settings & Required<Pick<Settings, Name>>;
export type Environment = Partial<Record<string, string>>;

/** Reports every problem at once. Values are never echoed, since one may be a token on the wrong line. */
export function parseSettings<Name extends keyof Settings = never>(
  environment: Environment,
  required: readonly Name[] = [],
): SettingsWith<Name> {
  const given = givenIn(environment);
  const parsed = settingsSchema.safeParse(given);
  const problems = new Set([
    ...required.filter((name) => !(name in given)).map((name) => `${name} is not set`),
    ...(parsed.error?.issues ?? []).map((issue) => `${String(issue.path[0])} ${issue.message}`),
  ]);
  if (problems.size > 0) {
    const lines = [...problems].map((problem) => `  - ${problem}`).join('\n');
    throw new Refusal('invalid_settings', `Fix these settings in .env (.env.example explains each):\n${lines}`);
  }
  return parsed.data as SettingsWith<Name>;
}

/** For `doctor`: each invalid setting takes its default, and is listed with what is wrong. */
export function salvageSettings(environment: Environment): { settings: Settings; invalid: Map<string, string> } {
  const given = givenIn(environment);
  const issues = settingsSchema.safeParse(given).error?.issues ?? [];
  const invalid = new Map(issues.map((issue) => [String(issue.path[0]), issue.message]));
  const valid = Object.entries(given).filter(([name]) => !invalid.has(name.toUpperCase()));
  return { settings: parseSettings(Object.fromEntries(valid)), invalid };
}

/** Beside our own, these are read for Hugging Face's cache and by Docker Compose. */
export const SETTING_NAMES = [
  ...Object.keys(settingsSchema.shape),
  ...['HF_HOME', 'HUGGINGFACE_HUB_CACHE', 'XDG_CACHE_HOME', 'REDIS_PASSWORD', 'REDIS_BIND'],
];

export function isSetting(name: string): boolean {
  return SETTING_NAMES.includes(name);
}

export function secretsOf(settings: Settings): (string | undefined)[] {
  const redisPassword = settings.REDIS_URL && new URL(settings.REDIS_URL).password;
  return [settings.BOT_TOKEN, settings.HF_TOKEN, settings.QUANTSMITH_TOKEN, redisPassword];
}

/** Settings that we share with other tools are also found where those tools look. */
function givenIn(environment: Environment): Environment {
  const given = withoutBlanks(environment);
  const caches = given.XDG_CACHE_HOME ?? (given.HOME && join(given.HOME, '.cache'));
  const hfHome = given.HF_HOME ?? (caches && join(caches, 'huggingface'));
  return withoutBlanks({
    HF_HUB_CACHE: given.HUGGINGFACE_HUB_CACHE ?? (hfHome && join(hfHome, 'hub')),
    HTTPS_PROXY: given.https_proxy,
    HTTP_PROXY: given.http_proxy,
    NO_PROXY: given.no_proxy,
    ...given,
  });
}

function withoutBlanks(environment: Environment): Environment {
  return Object.fromEntries(
    Object.entries(environment).flatMap(([name, value]) => (value?.trim() ? [[name, value.trim()]] : [])),
  );
}
