// `npm run test:chaos` runs this with 200 kills. CHAOS_SEED picks the load and the moments.
import { createHash } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { readFile } from 'node:fs/promises';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { audit } from '../../src/exp/audit.js';
import { standingOf } from '../../src/formats/recipe-rules.js';
import { awaitsApproval } from '../../src/jobs/transitions.js';
import { Store } from '../../src/store/store.js';
import { changed, newWeights } from '../helpers/changes.js';
import { silentLog } from '../helpers/scratch.js';
import { MODEL, SAMPLE, startWorld } from '../helpers/world.js';

const KILLS = Number(process.env.CHAOS_KILLS ?? 6);
const SEED = Number(process.env.CHAOS_SEED ?? 1);
const TRAINED = 'acme/Trained';
const CHAT_LOSS_MS = 2000;
const GGUF_TYPES = ['Q8_0', 'Q4_K_M', 'Q6_K', 'Q5_K_M', 'Q3_K_M', 'Q2_K'];
const ENV = {
  ...{ EXP_STARTING_BALANCE: '500', EXP_COOLDOWN_SECONDS: '0', EXP_DAILY_CAP: '0', MEASURE_REPLIES: 'true' },
  ...{ HUB_COMMANDS_PER_MINUTE: '0', MAX_OPEN_JOBS_PER_MEMBER: '2', CONCURRENT_JOBS: '2', GPU_DEVICES: '0,1' },
};

test(
  `${KILLS} kills at random moments lose no job, no EXP and no published variant (seed ${SEED})`,
  { timeout: 90_000 + KILLS * 10_000 },
  async () => {
    const world = await startWorld({ env: ENV, gpus: 2, discord: { bucketWindowMs: 20 } });
    world.hub.settings.rateLimits = { api: 1e9, resolvers: 1e9 };
    const chaos = new Chaos(world);
    if (KILLS >= 200) await chaos.publishFirst();
    for (let kill = 0; kill < KILLS; kill++) {
      await chaos.liveAndDie(kill);
      await chaos.checkAfterKill();
    }
    // A job that ends may be followed by a refresh.
    do await chaos.drain();
    while (await chaos.checkAfterKill().then(() => chaos.openIds.length > 0));
    const jobs = await chaos.checkAtEnd();

    const tally = {};
    for (const { status, error } of jobs.flatMap((job) => job.variants)) {
      tally[error?.code ?? status] = (tally[error?.code ?? status] ?? 0) + 1;
    }
    const commits = world.hub.repoIds().flatMap((id) => world.hub.repo(id).commits);
    const made = jobs
      .filter(({ kind }) => kind === 'quantize')
      .flatMap((job) => job.variants.filter(({ result }) => result).map(({ recipe }) => ({ job, recipe })));
    const covered = {
      approvals: chaos.promised.approved.size,
      holds: chaos.holds.size,
      refreshes: commits.filter(({ summary }) => summary.startsWith('Refresh ')).length,
      replacements: commits.filter(({ summary }) => summary.startsWith('Replace ')).length,
      mended: made.filter(({ job }) => job.mends.length > 0).length,
      calibrated: made.filter(({ recipe }) => recipe.format === 'gguf' && recipe.calRows).length,
    };
    if (process.env.CHAOS_KILLS) console.log(`${jobs.length} jobs; variants:`, tally, covered);
    if (KILLS >= 200) expect(Object.values(covered)).not.toContain(0);
    expect(tally.published ?? 0, JSON.stringify(tally)).toBeGreaterThan(0);
    expect(tally.internal).toBeUndefined();
  },
);

class Chaos {
  draws = fc.sample(fc.noBias(fc.nat(2 ** 30)), { seed: SEED, numRuns: KILLS * 140 });
  requests = 0;
  /** What the bot confirmed to someone, or what was seen on disk. None of it may ever be undone. */
  promised = {
    jobIds: new Set(),
    gifts: new Set(),
    approved: new Set(),
    entries: [],
    threads: new Map(),
    ends: new Map(),
    paused: false,
  };
  chat = { least: 0, most: 0 };
  /** For each EXL3 variant on the Hub, how many converters had been started for it. */
  runsWhenPublished = new Map();
  /** For each variant, a hash of the weights that were published. No refresh may change them. */
  weights = new Map();
  openIds = [];
  publishedIds = [];
  /** Nobody cancels these jobs. */
  spared = [];
  unapprovedIds = [];
  isHeld = false;
  holds = new Set();

  constructor(world) {
    this.world = world;
    this.members = ['ann', 'bob', 'cy', 'di'].map((name) => world.discord.addMember(name));
  }

  below = (limit) => this.draws.pop() % limit;
  pick = (items) => items[this.below(items.length)];

  spare(reply) {
    this.spared.push(Number(/Job (\d+) is queued/.exec(reply)[1]));
  }

  /** Few jobs get through between two kills, so the first refreshes and replacements need quants that were there before. */
  async publishFirst() {
    const { sandbox, hub, quant, admin } = this.world;
    await hub.addModel(TRAINED, { dir: SAMPLE });
    const bot = await sandbox.startBot();
    for (const url of [MODEL, TRAINED])
      for (const request of [{ bpw: 'Q4_K_M', profile: 'fast' }, { bpw: '8' }]) await quant({ url, ...request }, admin);
    for (const id of [1, 2, 3, 4]) await sandbox.result(id);
    await bot.stop();
  }

  async liveAndDie(kill) {
    const { sandbox, exllama, say, admin } = this.world;
    const faults = this.below(5) === 0 ? [{ kind: this.pick(['oom', 'nan', 'killed', 'segfault']), times: 1 }] : [];
    await exllama.behave({ moduleMs: this.pick([0, 40, 150]), checkpointEveryModule: true, faults });
    this.disturbHub();
    const bot = sandbox.run(['start']);
    if (kill % 5 === 3) {
      // Loading the code touches nothing, so half of these wait for the store to be open.
      if (this.below(2) === 0) await bot.untilPrinted(/is starting/);
      await sleep(this.below(300));
    } else {
      await bot.untilPrinted(/Ready as/);
      this.chatter();
      // A short run's other requests may all be cut off or cancelled, and would then prove nothing.
      if (kill === 0) this.spare(await this.world.quant({ bpw: 'Q8_0' }, admin));
      // Chance seldom lets a calibration through, as each life is shorter than its steps. This one meets the last few kills,
      // and replaces a file that was published first.
      if (KILLS >= 200 && kill >= KILLS - 4 && this.spared.length === 1)
        this.spare(await this.world.quant({ bpw: 'Q4_K_M' }, admin));
      const pending = this.unapprovedIds
        .filter(() => this.below(2) === 0)
        .map((id) => this.decide(id).catch(() => undefined));
      if (this.promised.paused !== false || this.below(8) === 0) this.togglePause();
      // An admin ends a hold of an hour.
      else if (this.isHeld) pending.push(say(admin, 'resume').catch(() => undefined));
      for (let acts = 2 + this.below(4); acts > 0; acts--) {
        // A command that the kill cuts off is never answered, and promises nothing.
        pending.push(this.act().catch(() => undefined));
        await sleep(this.below(250));
      }
      if (kill % 10 === 1) {
        // Last of all, since a charge or a grant saves chat EXP too.
        await Promise.all(pending);
        this.chatter();
        // Events arrive in order, so the answer shows that the chat has been seen.
        await say(admin, 'score');
        await sleep(CHAT_LOSS_MS);
        this.chat.least = this.chat.most;
      }
    }
    const { code, stderr } = await bot.stop('SIGKILL');
    expect(code, stderr).toBeNull();
    expect(stderr).not.toMatch(/last good copy|Something unexpected/);
    if (this.below(4) === 0) await this.killConverters();
  }

  /** Now and then the Hub takes no commits for a whole life of the bot, which holds the queue. */
  disturbHub() {
    const { hub } = this.world;
    hub.clearFaults();
    const limit = this.pick([{ status: 503 }, { status: 429, message: 'Retry in about 1 hour.' }]);
    if (this.below(5) === 0) hub.fault({ kind: 'status', ...limit, path: '/commit/', times: Infinity });
  }

  async decide(jobId) {
    const { say, admin } = this.world;
    if ((await say(admin, 'approve', { job: String(jobId) })).includes('approved')) this.promised.approved.add(jobId);
  }

  chatter() {
    const count = 1 + this.below(20);
    for (let sent = 0; sent < count; sent++) this.world.discord.chat(this.pick(this.members));
    this.chat.most += count;
  }

  togglePause() {
    const { say, admin } = this.world;
    const paused = this.promised.paused === false;
    this.promised.paused = undefined;
    say(admin, paused ? 'pause' : 'resume', paused ? { now: this.below(2) === 0 } : {}).then(
      () => (this.promised.paused = paused),
      () => undefined,
    );
  }

  async act() {
    const { say, quant, admin, discord } = this.world;
    const [member, roll, number] = [this.pick(this.members), this.below(10), this.requests++];
    const targets = this.openIds.filter((id) => !this.spared.includes(id));
    const [jobId, isGguf, canceller] = [this.pick(targets), this.below(8) === 0, this.pick([member, admin])];
    if (this.below(14) === 0) await this.changeSource(number, member);
    else if (roll < 6) {
      const bitrate = (index) => (2 + (index % 590) / 100).toFixed(2);
      const bpw = roll < 2 ? `${bitrate(number)} ${bitrate(number + 1)}` : bitrate(number);
      // A new source every so often, as each variant also updates the cards of all its siblings.
      const url = `acme/Sample${Math.floor(number / 8)}`;
      // Every other source is gated, and every third needs a mend, which gives the prepare stage work to do.
      const kind = Math.floor(number / 8);
      const files = kind % 3 === 0 ? { 'config.json': `\uFEFF${await readFile(join(SAMPLE, 'config.json'))}` } : {};
      if (!this.world.hub.repo(url))
        await this.world.hub.addModel(url, { dir: SAMPLE, files, gated: kind % 2 === 1, granted: true });
      const gguf = { url, bpw: GGUF_TYPES[number % 6], format: 'gguf', profile: number % 6 === 1 ? 'auto' : 'fast' };
      const reply = await quant(isGguf ? gguf : { url, bpw }, member);
      for (const [, id] of reply.matchAll(/\bjob (\d+)/gi)) this.promised.jobIds.add(Number(id));
    } else if (roll < 8 || jobId === undefined) {
      const reply = await say(admin, 'give', { user: member, amount: 25, reason: `gift ${number}` });
      if (reply.includes('was given')) this.promised.gifts.add(`gift ${number}`);
    } else {
      const name = roll === 9 && canceller === admin ? 'bump' : 'cancel';
      const { reply } = await discord.command(canceller, name, { job: String(jobId) });
      const [confirm] = reply.components[0]?.components ?? [];
      if (confirm) await discord.click(canceller, reply, confirm.custom_id);
    }
  }

  /** An author corrects a model that has quants, or now and then trains it further, and someone asks for a refresh. */
  async changeSource(number, member) {
    const { hub, say, admin } = this.world;
    const isRemade = this.below(4) === 0 && hub.repo(TRAINED) !== undefined;
    const url = isRemade ? TRAINED : this.pick([MODEL, ...this.publishedIds]);
    const files = isRemade ? newWeights(number + 1) : changed('generation_config.json', { top_k: number + 1 });
    await hub.addModel(url, { files });
    const reply = await say(isRemade ? admin : member, 'refresh', { url });
    for (const [, id] of reply.matchAll(/\bjob (\d+)/gi)) this.promised.jobIds.add(Number(id));
  }

  async killConverters() {
    for (const { pid } of await this.liveRuns()) {
      try {
        process.kill(pid, 'SIGKILL');
      } catch (error) {
        if (error.code !== 'ESRCH') throw error;
      }
    }
  }

  /** Known by their command lines, since a dead one's pid may be someone else's by now. */
  async liveRuns() {
    const runs = (await this.world.exllama.runs()).filter(({ finished }) => !finished);
    const lines = await Promise.all(runs.map(({ pid }) => readFile(`/proc/${pid}/cmdline`, 'utf8').catch(() => '')));
    return runs.filter(({ args }, index) => lines[index].includes(args.join('\0')));
  }

  async checkAfterKill() {
    const { promised, chat } = this;
    const store = await Store.open(join(this.world.dir, 'data'), { log: silentLog, readOnly: true });
    const [jobs, entries] = [await store.readJobs(), store.allEntries()];
    expect((await audit(store)).problems).toEqual([]);
    expect(
      [...promised.jobIds].filter((id) => !jobs.some((job) => job.id === id)),
      'lost jobs',
    ).toEqual([]);
    const now = new Set(entries.map((entry) => JSON.stringify(entry)));
    expect(
      promised.entries.filter((entry) => !now.has(entry)),
      'lost entries',
    ).toEqual([]);
    promised.entries = [...now];
    const gifts = entries.flatMap((entry) => entry.reason ?? []);
    expect(
      [...promised.gifts].filter((gift) => !gifts.includes(gift)),
      'lost gifts',
    ).toEqual([]);
    expect(new Set(gifts).size, 'gifts entered twice').toBe(gifts.length);
    if (promised.paused !== undefined) expect(store.state.pause !== null, 'paused').toBe(promised.paused);

    const chatExp = [...store.members.all()].reduce((total, member) => total + member.chatExp, 0);
    expect(chatExp, 'chat EXP').toBeGreaterThanOrEqual(chat.least);
    expect(chatExp, 'chat EXP').toBeLessThanOrEqual(chat.most);
    chat.least = chat.most = chatExp;

    for (const job of jobs) {
      promised.jobIds.add(job.id);
      if (promised.approved.has(job.id)) expect(job.approval.by, `approval of job ${job.id}`).toBeDefined();
      const needsApproval = job.source.gated && job.kind === 'quantize' && !job.remakes;
      if (needsApproval && !job.approval.by) expect(job.startedAt, `start of job ${job.id}`).toBeUndefined();
      keep(promised.threads, `thread of job ${job.id}`, job.display.channelId);
      for (const { recipe, label = recipe.label, status } of job.variants) {
        const end = ['waiting', 'running'].includes(status) ? undefined : status;
        keep(promised.ends, `end of job ${job.id}, ${label}`, end);
      }
    }
    this.openIds = jobs.filter((job) => job.finishedAt === undefined).map((job) => job.id);
    this.publishedIds = [
      ...new Set(jobs.filter((job) => job.variants.some((it) => it.result)).map((job) => job.source.id)),
    ];
    this.unapprovedIds = jobs.filter(awaitsApproval).map((job) => job.id);
    this.isHeld = store.state.hold?.until > Date.now();
    if (store.state.hold) this.holds.add(store.state.hold.at);

    const folders = (await this.liveRuns()).map(({ args }) => args[args.indexOf('-w') + 1]);
    expect(new Set(folders).size, 'converters sharing a folder').toBe(folders.length);
    await this.checkHub(jobs);
    return jobs;
  }

  async checkHub(jobs) {
    const { hub, exllama } = this.world;
    const runs = await exllama.runs();
    for (const repo of hub.repoIds().flatMap((id) => (id.startsWith(`${hub.user}/`) ? hub.repo(id) : []))) {
      const files = repo.files().filter((path) => path !== '.gitattributes');
      if (files.length === 0) continue;
      const { source, variants } = JSON.parse(repo.read('quantsmith-manifest.json').toString());
      const listed = variants.flatMap((variant) =>
        [...variant.files, ...(variant.companions ?? [])].map((file) => file.path),
      );
      expect(files, repo.id).toEqual(
        [...new Set(listed), 'README.md', 'quality.png', 'quantsmith-manifest.json'].sort(),
      );
      expect(
        repo.commits.filter(({ summary }) => summary.startsWith('Add ')),
        repo.id,
      ).toHaveLength(variants.length);
      for (const { files, createdAt, recipe } of variants) {
        for (const { path, sha256 } of files) {
          const { hash, weightsHash } = hashesOf(repo.pathOf(path));
          expect(hash, `${repo.id}/${path}`).toBe(sha256);
          if (/\.(gguf|safetensors)$/.test(path))
            keep(this.weights, `weights of ${repo.id}, ${recipe.label} of ${createdAt}`, weightsHash);
        }
      }
      for (const { recipe, source: own = source } of variants.filter((it) => it.recipe.format === 'exl3')) {
        // Two jobs may have made one variant in turn, and a mended source is read from its job's own folder.
        const workKeys = jobs
          .filter((job) => job.source.id === source.id && job.source.aspects.weights === own.aspects.weights)
          .map(({ workKey }) => workKey);
        const marks = workKeys.map((workKey) => `/${workKey}/${recipe.label}-`);
        const count = runs.filter(({ args }) => marks.some((mark) => args.join(' ').includes(mark))).length;
        expect(count).toBeGreaterThan(0);
        keep(this.runsWhenPublished, `converters started for ${repo.id} from ${own.aspects.weights}`, count);
      }
    }
  }

  async drain() {
    const { sandbox, hub, exllama, say, admin } = this.world;
    await exllama.behave({});
    hub.clearFaults();
    const bot = await sandbox.startBot();
    await say(admin, 'resume');
    for (const id of this.unapprovedIds) await this.decide(id);
    this.promised.paused = false;
    for (const id of this.promised.jobIds) await sandbox.result(id);
    const isEmpty = (id) => hub.repo(id).files().length === 1;
    await expect.poll(() => hub.repoIds().filter(isEmpty), { timeout: 20_000 }).toEqual([]);
    expect((await bot.stop()).code).toBe(0);
  }

  async checkAtEnd() {
    const { sandbox, discord, hub } = this.world;
    const jobs = await this.checkAfterKill();
    expect(this.openIds).toEqual([]);
    expect(await this.liveRuns()).toEqual([]);
    expect(
      discord
        .threads()
        .map(({ id }) => id)
        .sort(),
    ).toEqual(jobs.map((job) => job.display.channelId).sort());
    for (const job of jobs) {
      expect(
        sandbox.resultsOf(job.id).map((it) => it.channelId),
        `results of job ${job.id}`,
      ).toEqual([job.display.channelId]);
      for (const { recipe, result } of job.variants.filter((it) => it.result)) {
        const { variants } = JSON.parse(hub.repo(result.repo).read('quantsmith-manifest.json').toString());
        expect(variants.map((it) => standingOf(it, recipe))).toContain('serves');
      }
    }
    return jobs;
  }
}

const hashes = new Map();

/** The Hub's files never change, so each is read once. A GGUF's last 100 kB stand for its tensors. */
function hashesOf(location) {
  const hashOf = (bytes) => createHash('sha256').update(bytes).digest('hex');
  const bytes = hashes.has(location) ? undefined : readFileSync(location);
  if (bytes) hashes.set(location, { hash: hashOf(bytes), weightsHash: hashOf(bytes.subarray(-100_000)) });
  return hashes.get(location);
}

/** Once a fact has a value, it keeps it. */
function keep(facts, name, value) {
  if (facts.has(name)) expect(value, name).toBe(facts.get(name));
  else if (value !== undefined) facts.set(name, value);
}
