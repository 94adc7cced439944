import { expect, test } from 'vitest';
import { isQuiet, nextChange } from '../../src/support/quiet-hours.js';
import { parseSettings, salvageSettings } from '../../src/support/settings.js';

test.each([
  ['18:00-23:00 Europe/Berlin', '2026-07-01T16:00Z', true, '2026-07-01T21:00Z'],
  ['18:00-23:00 Europe/Berlin', '2026-01-01T16:59Z', false, '2026-01-01T17:00Z'],
  ['22:15 – 6:45 UTC', '2026-01-01T03:00:30Z', true, '2026-01-01T06:45Z'],
  ['18-24 Asia/Kathmandu', '2026-01-01T18:15Z', false, '2026-01-02T12:15Z'],
  // The clocks go forward in this night, and back in the next.
  ['23:00-06:00 Europe/Berlin', '2026-03-28T23:00Z', true, '2026-03-29T04:00Z'],
  ['23:00-06:00 Europe/Berlin', '2026-10-24T23:00Z', true, '2026-10-25T05:00Z'],
])('%s at %s: quiet is %s until %s', (QUIET_HOURS, time, quiet, until) => {
  const hours = parseSettings({ QUIET_HOURS }).QUIET_HOURS;
  expect([isQuiet(hours, Date.parse(time)), nextChange(hours, Date.parse(time))]).toEqual([quiet, Date.parse(until)]);
});

test.each(['18:00', '18:00-25:00 UTC', '18:00-18:00 UTC', '18:00-23:00 Berlin', '6pm-11pm'])(
  '%j is refused',
  (text) => {
    expect(salvageSettings({ QUIET_HOURS: text }).invalid.get('QUIET_HOURS')).toContain('such as 18:00-23:00');
  },
);
