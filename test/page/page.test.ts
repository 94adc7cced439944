import { expect, test } from 'vitest';
import { signInLink, webSettings } from '../../scripts/sandbox/web.js';
import { startFleet } from '../helpers/fleet.js';
import { startUi, startWebWorld } from '../helpers/web.js';
import { MODEL, startWorld } from '../helpers/world.js';
import { openPage } from './browser.js';

const PHONE = { viewport: { width: 360, height: 700 }, isMobile: true, colorScheme: 'dark' };
const MARKUP = '<img src=x onerror=alert(1)>';

test('a member orders by keyboard, follows the job, picks a quant and sets two side by side', async () => {
  const { sandbox, exllama, member, quant, balances } = await startWebWorld();
  const link = await signInLink(sandbox, member);
  const { page, sees, follow, press, fill, look } = await openPage(link);
  await sees('The queue is empty.');
  await follow('Order');
  await page.getByLabel('Model', { exact: true }).waitFor();
  await page.keyboard.press('Tab');
  await page.keyboard.type('acme/Missing\n');
  await page.getByRole('alert').getByText('acme/Missing').waitFor();
  await fill('Model', MODEL);
  await fill('Bitrates or types', '3, 4');
  await page.keyboard.press('Enter');
  await sees('You have 100 EXP');
  await look('order');

  await exllama.behave({ faults: [{ kind: 'hold', bits: 4 }] });
  await page.getByRole('button', { name: 'Order for 20 EXP' }).dblclick();
  await exllama.held();
  await quant({ bpw: 'Q4_K_M Q8_0', profile: 'fast' });
  await follow('Queue');
  await page.getByRole('progressbar', { name: '4.00bpw' }).waitFor();
  await sees('Q8_0');
  await look('queue');
  await exllama.release();
  await sees('The queue is empty.');
  await Promise.all([sandbox.result(1), sandbox.result(2)]);
  expect(await balances()).toMatchObject({ [member.id]: 60 });

  await follow('Quants');
  await fill('Model', 'nothing like it');
  await press('Search');
  await sees('No quant matches');
  await fill('Model', 'sample');
  await press('Search');
  await follow(MODEL);
  await page.getByRole('img', { name: 'KL divergence against size' }).waitFor();
  await fill('VRAM (GiB)', '8');
  await press('Check');
  await sees(/^Take /);
  await follow('Q8_0');
  await page.context().grantPermissions(['clipboard-read', 'clipboard-write']);
  await sees('Q8_0 in GGUF');
  await press('Copy');
  await sees('Copied');
  expect(await page.evaluate('navigator.clipboard.readText()')).toContain('Sample');
  await look('model');
  const desktop = page.viewportSize();
  await page.setViewportSize(PHONE.viewport);
  await page.waitForFunction(`document.querySelector('.curve').viewBox.baseVal.width < ${PHONE.viewport.width}`);
  await look('phone-curve');
  await page.setViewportSize({ ...desktop, height: 400 });

  await follow('Chat with it');
  await fill('Message', MARKUP);
  await press('Send');
  await page.locator('article[aria-busy=false]').nth(1).waitFor();
  expect(await page.locator('.prompt').innerText()).toBe(MARKUP);
  expect(await page.locator('main img, [role=alert]').count()).toBe(0);
  expect(await page.locator('.reply').allInnerTexts()).toEqual([
    expect.stringMatching(/\S/),
    expect.stringMatching(/\S/),
  ]);
  await look('chat');
  const { y, height } = await page.getByRole('button', { name: 'Send' }).boundingBox();
  expect(y + height).toBeLessThanOrEqual(page.viewportSize().height);

  await follow('Leaderboard');
  await follow('Rank by quants');
  await page.getByRole('cell', { name: 'member', exact: true }).waitFor();
  await follow('Account');
  await page.getByRole('region', { name: 'Ledger' }).getByText('Q8_0').waitFor();
  await look('account');
  await press('Sign out');
  await sees('You are not signed in.');
  await page.goto(link);
  await sees('That link has been used');
});

test('an admin steers from a phone, and is told while the connection is lost', async () => {
  const { sandbox, exllama, bot, admin, quant } = await startWebWorld({ env: { APPROVE_ABOVE_BILLIONS: '0.0001' } });
  const { page, sees, follow, press, fill, look } = await openPage(await signInLink(sandbox, admin), PHONE);
  await press('Pause');
  await sees('The queue is paused');
  await exllama.behave({ faults: [{ kind: 'nan' }] });
  await quant({ bpw: '4' });
  await follow('Admin');
  await press('Approve');
  await sees('No job waits for approval.');
  await quant({ bpw: '5' }, admin);
  await follow('Queue');
  const second = page.getByRole('article', { name: 'Job 2' });
  await second.getByRole('button', { name: 'Bump' }).click();
  await page.locator('article:first-of-type[aria-label="Job 2"]').waitFor();
  await look('phone-queue');
  await second.getByRole('button', { name: 'Cancel' }).click();
  await second.waitFor({ state: 'detached' });
  await press('Resume');
  await sandbox.result(1);

  await follow('Admin');
  await press('Show the log');
  await page.locator('pre').getByText(/nan/i).waitFor();
  await page.getByLabel('Kind of block').selectOption('owner');
  await fill("Name, or a member's id", 'spam');
  await fill('Reason', MARKUP);
  await press('Block');
  await sees(MARKUP);
  await fill('Name on the Hub', 'acme');
  await press('Watch');
  await sees('owner acme');
  await sees('was busy for');
  await look('phone-admin');
  await press('Unblock');
  await sees('Nothing is blocked.');
  await press('Unwatch');
  await sees('Nothing is watched.');

  await follow('Job 1');
  await bot.stop();
  await sees('The connection is lost');
  await exllama.behave({});
  await sandbox.startBot();
  await page.getByText('The connection is lost').waitFor({ state: 'detached' });
  await press('Retry');
  await follow('See all quants of this model.');
  await sees('What fits my machine');
  await look('phone-model');
});

test('an admin sees what each worker is making, and how busy it was', async () => {
  const { sandbox, exllama, admin, workers, quant, done } = await startFleet(1, { bot: await webSettings() });
  const [, name] = /(\S+) is ready/.exec(workers[0].output);
  await exllama.behave({ faults: [{ kind: 'hold', bits: 5 }] });
  await quant({ bpw: '4' });
  await done(1);
  await quant({ bpw: '5' });
  await exllama.held();
  const { page, sees, follow, look } = await openPage(await signInLink(sandbox, admin));
  await page.getByRole('article', { name: 'Job 2' }).getByText(name).waitFor();
  await follow('Admin');
  await page.getByRole('row', { name: new RegExp(`^${name} .*Stand-in GPU.*5.00bpw of job 2$`) }).waitFor();
  await sees(`${name} was busy for`);
  await look('admin-workers');
  await exllama.release();
  await page.getByRole('row', { name: new RegExp(`^${name} .* nothing$`) }).waitFor();
});

test('ui quantizes from a browser, with no word of EXP', async () => {
  const { url } = await startUi(await startWorld({ gpus: 0 }));
  const { page, sees, follow, press, fill, look } = await openPage(url);
  await follow('Order a quant.');
  await fill('Model', MODEL);
  await page.getByLabel('Format').selectOption('mlx');
  await fill('Bitrates or types', '4');
  expect(await page.locator('label').allTextContents()).toSatisfy(
    (labels) => labels.some((it) => it.startsWith('profile')) && !labels.some((it) => it.includes('(EXL3')),
  );
  await press('Check');
  await page.getByRole('button', { name: 'Make it' }).waitFor();
  expect(await page.locator('body').innerText()).not.toContain('EXP');
  await press('Make it');
  await page.getByRole('link', { name: 'See all quants' }).click();
  await sees('The layout, from the first layer');
  await sees('quantsmith chat');
  await look('ui-model');
});
