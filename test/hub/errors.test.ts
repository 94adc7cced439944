import { expect, test } from 'vitest';
import { explainRejection } from '../../src/hub/http/errors.js';
import { findRepo } from '../../src/hub/repos/inspect.js';
import { setUp } from './setup.js';

const explain = (status, text, headers = {}) => explainRejection(status, text, { header: (name) => headers[name] });

test.each([
  ['You have exceeded the rate limit for repository commits (128 per hour). You can retry in about 1 hour.', 3600],
  ['You have exceeded the limit of 300 repos a day. Please retry in 24 hours', 86_400],
  ['Too many commits. You can retry this action in 38 minutes.', 38 * 60],
  ['Try again in an hour. The limit is 128 per hour.', 3600],
  ['You hit the quota of 1000 requests per 5 minutes.', 0],
  ['Retry in 400 days', 2 * 86_400],
])('a 429 that says %j asks for %i s', (text, seconds) => {
  expect(explain(429, text, { ratelimit: '"api";r=900;t=55' }).retryInMs).toBe(seconds * 1000);
});

test.each([
  [400, 'Private repository storage limit reached, please upgrade your plan', {}, 'hub_quota', /free some/],
  [403, 'You have exceeded your public storage space', {}, 'hub_quota', /free some/],
  [403, 'Uploads are blocked: your storage patterns tripped our systems', {}, 'hub_blocked', /support/],
  [402, 'Limit reached', { 'x-error-code': 'EgressLimitReached' }, 'hub_egress_limit', /download allowance/],
])('%i %j pauses the queue with its own remedy', (status, text, headers, code, remedy) => {
  expect(explain(status, text, headers)).toMatchObject({ code, next: 'pause', message: expect.stringMatching(remedy) });
});

test('a 400 that only quotes the word quota is no full account', () => {
  expect(explain(400, '"quota-bot" is not a valid repo name').code).toBe('hub_rejected');
});

test("the Hub's warning is passed on, once", async () => {
  const { connect } = await setUp({ warning: 'deprecation; This route goes away in May.' });
  const warnings = [];
  const client = connect({ onWarning: (message) => warnings.push(message) });
  for (const id of ['a/b', 'a/c']) await findRepo(client.withShortRetries(), { id });
  expect(warnings).toEqual(['The Hub warns: deprecation; This route goes away in May.']);
});
