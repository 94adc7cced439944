import fc from 'fast-check';
import { expect, test } from 'vitest';
import { audit } from '../../src/exp/audit.js';
import { admit } from '../../src/jobs/admission.js';
import { assignmentsOf } from '../../src/jobs/dispatch/assignments.js';
import { inOrder } from '../../src/jobs/queue-order.js';
import { readmit } from '../../src/jobs/readmission.js';
import { MAX_CRASHES, MAX_RUNS, advance, cancel, isOpen, recover, settle, start } from '../../src/jobs/transitions.js';
import { queueSchema } from '../../src/store/schemas.js';
import { Store } from '../../src/store/store.js';
import { Refusal } from '../../src/support/errors.js';
import { planOf } from '../helpers/plans.js';
import { silentLog } from '../helpers/scratch.js';
import { ADMIN, CHANNEL, PUBLISHED, TERMS, openQueue } from './setup.js';

const MEMBERS = ['ann', 'bob', 'cy'];
const OUTCOMES = [
  PUBLISHED,
  { status: 'interrupted', kind: 'shutdown' },
  ...['retry', 'pause', 'give-up'].map((next) => ({ status: 'failed', code: 'broke', summary: 'It broke.', next })),
];
const stepsOf = (kinds, maxLength) =>
  fc.array(
    fc.record({
      kind: fc.constantFrom(...kinds),
      member: fc.constantFrom(...MEMBERS),
      bpw: fc.subarray(['3', '4', '5', '6'], { minLength: 1 }).map((it) => it.join(' ')),
      outcome: fc.constantFrom(...OUTCOMES),
      index: fc.nat(99),
      flag: fc.boolean(),
    }),
    { maxLength, size: 'max' },
  );
const pairsOf = (state) => state.jobs.flatMap((job) => job.variants.map((variant) => ({ job, variant })));
const emptyState = () => ({ version: 2, pause: null, jobs: [], ledger: [] });
const total = (amounts) => amounts.reduce((sum, amount) => sum + amount, 0);

function unlessRefused(error) {
  if (!(error instanceof Refusal)) throw error;
}

/** What a member has paid for, worked out without the ledger. */
function spentBy(jobs, member) {
  const kept = ({ status, forfeited }) => status !== 'failed' && (status !== 'cancelled' || forfeited);
  const variants = jobs.filter((job) => job.memberId === member).flatMap((job) => job.variants);
  return total(variants.filter(kept).map(({ price }) => price));
}

function apply(state, { kind, member, bpw, outcome, index, flag }) {
  const pairs = pairsOf(state);
  const { job, variant } = pairs[index % pairs.length] ?? {};
  const jobId = state.jobs.length + 1;
  const terms = { ...TERMS, jobId, balance: 100 - spentBy(state.jobs, member) };
  if (kind === 'submit') admit(state, { plan: planOf(bpw), memberId: member, channel: CHANNEL }, terms);
  else if (kind === 'resume') state.pause = null;
  else if (kind === 'crash') recover(state);
  else if (!job) return;
  else if (kind === 'start') start(state, job, variant, 0);
  else if (kind === 'advance') advance(variant, index);
  else if (kind === 'cancel') cancel(state, job, member, () => flag);
  else if (kind === 'retry') readmit(state, job, jobId);
  else {
    if (kind === 'run') start(state, job, variant, 0);
    settle(state, job, variant, outcome);
  }
}

test('whatever happens in whatever order, an end is final, the ledger follows it, and every job can finish', () => {
  const kinds = ['submit', 'start', 'settle', 'run', 'advance', 'cancel', 'retry', 'resume', 'crash'];
  const property = fc.property(stepsOf(kinds, 50), (steps) => {
    const state = emptyState();
    const ends = new Map();
    for (const step of steps) {
      try {
        apply(state, step);
      } catch (error) {
        unlessRefused(error);
      }
      for (const [variant, status] of ends) expect(variant.status).toBe(status);
      for (const { variant } of pairsOf(state)) if (!isOpen(variant)) ends.set(variant, variant.status);
      expect(state.jobs.every((job) => (job.finishedAt === undefined) === job.variants.some(isOpen))).toBe(true);
      const entered = (member) => total(state.ledger.filter((it) => it.memberId === member).map((it) => it.amount));
      expect(MEMBERS.map((it) => entered(it) + spentBy(state.jobs, it))).toEqual([0, 0, 0]);
    }
    expect(queueSchema.parse(JSON.parse(JSON.stringify(state)))).toEqual(state);
    expect(pairsOf(state).every(({ variant }) => variant.failedRuns <= MAX_RUNS)).toBe(true);

    // With no restart to tidy up: only runs that are under way, or that the dispatcher is offered, report back.
    state.pause = null;
    for (const { job, variant } of pairsOf(state)) if (variant.runInFlight) settle(state, job, variant, PUBLISHED);
    for (let [next] = assignmentsOf(state); next; [next] = assignmentsOf(state)) {
      const { job, variant } = pairsOf(state).find(
        (it) => it.variant.recipe === next.order.recipe && it.job.id === next.jobId,
      );
      expect(start(state, job, variant, 0)).toBe(true);
      settle(state, job, variant, PUBLISHED);
    }
    expect(inOrder(state.jobs)).toEqual([]);
  });
  fc.assert(property, { seed: 1, numRuns: 200 });
});

test('balances on disk equal grants less spending, through archiving and restarts', async () => {
  const kinds = ['submit', 'submit', 'grant', 'run', 'cancel', 'archive', 'restart'];
  const property = fc.asyncProperty(stepsOf(kinds, 20), async (steps) => {
    let parts = await openQueue();
    const grants = new Map();
    async function take(step) {
      const { kind, member, bpw, index, flag } = step;
      const { dir, store, queue, accounts, submit } = parts;
      if (kind === 'submit') await submit(member, bpw);
      else if (kind === 'archive') await store.archiveWhere((job) => job.finishedAt !== undefined);
      else if (kind === 'restart') parts = await store.close().then(() => openQueue(dir));
      else if (kind === 'grant') {
        // Few keys, so that some grants come twice.
        const grant = { key: `${member}${index % 2}`, memberId: member, amount: flag ? index : -index };
        await accounts.grant({ ...grant, by: ADMIN.id, reason: '', ranked: false });
        if (!grants.has(grant.key)) grants.set(grant.key, grant);
      } else await queue.change((state) => apply(state, step));
    }
    for (const step of steps) await take(step).catch(unlessRefused);

    const onDisk = await Store.open(parts.dir, { log: silentLog, readOnly: true });
    const { problems, members } = await audit(onDisk);
    expect(problems).toEqual([]);
    for (const member of MEMBERS) {
      const granted = total([...grants.values()].filter((it) => it.memberId === member).map((it) => it.amount));
      expect(members[member]?.balance ?? 100).toBe(100 + granted - spentBy(await onDisk.readJobs(), member));
    }
  });
  await fc.assert(property, { seed: 1, numRuns: 20 });
});

test("a member's first job never waits behind two more of anyone else's", () => {
  const property = fc.property(
    fc.array(fc.constantFrom('ann', 'ann', 'bob', 'cy', 'finish'), { size: 'medium' }),
    (steps) => {
      const state = emptyState();
      for (const [index, memberId] of steps.entries()) {
        const before = inOrder(state.jobs);
        if (memberId === 'finish') {
          if (before[0]) before[0].finishedAt = 1;
          continue;
        }
        const plan = planOf('4', { id: `acme/${index}` });
        const { job } = admit(state, { plan, memberId, channel: CHANNEL }, { ...TERMS, jobId: index + 1, balance: 10 });
        const after = inOrder(state.jobs);
        expect(after.filter((it) => it !== job)).toEqual(before);
        const ahead = after.slice(0, after.indexOf(job)).map((it) => it.memberId);
        if (!before.some((it) => it.memberId === memberId)) expect(new Set(ahead).size).toBe(ahead.length);
      }
    },
  );
  fc.assert(property, { seed: 1, numRuns: 100 });
});

test('crashes do not use up retries, nor retries crashes', () => {
  const state = emptyState();
  apply(state, { kind: 'submit', member: 'ann', bpw: '4' });
  for (let failures = 1; failures <= MAX_RUNS; failures++) {
    for (let crashes = 1; crashes < MAX_CRASHES; crashes++)
      for (const kind of ['start', 'crash']) apply(state, { kind, index: 0 });
    apply(state, { kind: 'run', index: 0, outcome: OUTCOMES[2] });
    expect(state.jobs[0].variants[0].status).toBe(failures < MAX_RUNS ? 'waiting' : 'failed');
  }
});
