import { expect, onTestFinished, test, vi } from 'vitest';
import { admit } from '../../src/jobs/admission.js';
import { assignmentsOf } from '../../src/jobs/dispatch/assignments.js';
import { LanePools } from '../../src/jobs/dispatch/lane-pools.js';
import { standstillOf } from '../../src/jobs/standstill.js';
import { OUTAGES_BEFORE_YIELDING, settle, start } from '../../src/jobs/transitions.js';
import { planOf } from '../helpers/plans.js';
import { CHANNEL, PUBLISHED, TERMS } from './setup.js';

const OUTAGE = {
  status: 'failed',
  code: 'hub_unavailable',
  summary: 'It is down.',
  advice: 'Try again later.',
  next: 'retry',
  waitMs: 0,
};

function queueOf(...plans) {
  vi.useFakeTimers({ toFake: ['Date'] });
  onTestFinished(() => vi.useRealTimers());
  const state = { version: 2, pause: null, jobs: [], ledger: [] };
  const submit = (plan) =>
    admit(
      state,
      { plan, memberId: 'ann', channel: CHANNEL },
      { ...TERMS, balance: 100, jobId: state.jobs.length + 1, history: state.jobs },
    );
  for (const plan of plans) submit(plan);
  /** Waits out any hold, runs what is first, and gives its job's id. */
  function runNext(outcomeOf) {
    vi.setSystemTime(Math.max(Date.now(), state.hold?.until ?? 0));
    const job = state.jobs[assignmentsOf(state)[0].jobId - 1];
    expect(start(state, job, job.variants[0], 0)).toBe(true);
    settle(state, job, job.variants[0], outcomeOf(job.id));
    return job.id;
  }
  return { state, submit, runNext, statuses: () => state.jobs.map(({ variants }) => variants[0].status) };
}

test('an outage of a day fails no job, and its waits grow to ten minutes', () => {
  const { state, runNext, statuses } = queueOf(planOf('4'), planOf('5'));
  const [begun, waits] = [Date.now(), []];
  while (Date.now() < begun + 86_400_000) {
    runNext(() => OUTAGE);
    expect(assignmentsOf(state)).toEqual([]);
    waits.push((state.hold.until - Date.now()) / 1000);
  }
  expect(waits.slice(0, 7)).toEqual([30, 60, 120, 240, 480, 600, 600]);
  expect(standstillOf(state)).toMatchObject({ kind: 'hold', reason: 'It is down.' });
  expect([state.hold.at, ...statuses()]).toEqual([begun, 'waiting', 'waiting']);
  runNext(() => PUBLISHED);
  expect(state.hold).toBeUndefined();
});

test('a job that the Hub always fails lets the next one pass, and is then given up', () => {
  const { runNext, statuses } = queueOf(planOf('4'), planOf('5'));
  const order = [];
  while (statuses().includes('waiting')) order.push(runNext((id) => (id === 1 ? OUTAGE : PUBLISHED)));
  expect(order.indexOf(2)).toBe(OUTAGES_BEFORE_YIELDING);
  expect(statuses()).toEqual(['failed', 'published']);
});

test('a failure is remembered by source, recipe and converter, and a crash only when it comes again', () => {
  const plan = (changes = {}, source = {}) => ({
    ...planOf('4', { fingerprint: 'f', ...source }),
    converter: '1',
    ...changes,
  });
  const { submit, runNext } = queueOf(plan());
  const failure = { status: 'failed', code: 'unstable_model', summary: 'It broke.', next: 'give-up', inEngine: true };
  runNext(() => failure);
  expect(() => submit(plan({}, { revision: 'b' }))).toThrow(/4\.00bpw failed in job 1.*It broke.*\/retry job:1/);
  expect(submit(plan({}, { revision: 'b', fingerprint: 'g' })).job).toBeDefined();
  runNext(() => PUBLISHED);

  for (let job = 0; job < 2; job++) {
    submit(plan({ converter: '2' }));
    for (let tries = 0; tries < 3; tries++) runNext(() => ({ ...failure, code: 'engine_crashed', next: 'retry' }));
  }
  expect(() => submit(plan({ converter: '2' }))).toThrow('failed in job 4');
});

test('work on the CPU runs beside work on the GPU only while the memory holds both', async () => {
  const pools = new LanePools(1, 10);
  const running = new Map();
  const add = (name, turn) =>
    pools.occupy(() => new Promise((end) => running.set(name, end)).then(() => void running.delete(name)), turn);
  add('gpu', { ramBytes: 6 });
  add('next gpu', { ramBytes: 6 });
  add('small', { onCpu: true, ramBytes: 4 });
  add('large', { onCpu: true, ramBytes: 5 });
  async function after(name) {
    running.get(name)?.();
    await new Promise(setImmediate);
    return [...running.keys()];
  }
  expect(await after()).toEqual(['gpu', 'small']);
  expect(await after('small')).toEqual(['gpu']);
  expect(await after('gpu')).toEqual(['large']);
  expect(await after('large')).toEqual(['next gpu']);
});
