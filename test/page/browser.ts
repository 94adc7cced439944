import { chromium } from 'playwright-core';
import { expect, onTestFinished } from 'vitest';
import { WAIT_MS } from '../../scripts/sandbox/discord/people.js';

/** A page in Debian's Chromium. The test fails if a script throws, or anything is asked of another host. */
export async function openPage(url, options = {}) {
  const browser = await chromium.launch({
    executablePath: process.env.CHROMIUM ?? '/usr/bin/chromium',
    // No name resolves, so the browser itself reaches nothing but the test's server.
    args: ['--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1', '--no-proxy-server'],
  });
  const page = await browser.newPage({ viewport: { width: 1040, height: 720 }, locale: 'en-GB', ...options });
  page.setDefaultTimeout(WAIT_MS);
  const faults = [];
  page.on('pageerror', (error) => faults.push(error.message));
  page.on('console', (message) => /Content Security Policy/.test(message.text()) && faults.push(message.text()));
  page.on('request', (request) => new URL(request.url()).origin !== new URL(url).origin && faults.push(request.url()));
  onTestFinished(async () => {
    await browser.close();
    expect(faults).toEqual([]);
  });
  await page.goto(url);
  return {
    page,
    sees: (text) => page.getByText(text).first().waitFor(),
    follow: (name) => page.getByRole('link', { name, exact: true }).first().click(),
    press: (name) => page.getByRole('button', { name, exact: true }).first().click(),
    fill: (label, text) => page.getByLabel(label, { exact: true }).first().fill(text),
    /** Checks that the page does not scroll sideways. With SCREENSHOTS set to a folder, it saves a picture there. */
    async look(name) {
      expect(await page.evaluate('document.documentElement.scrollWidth - innerWidth')).toBeLessThanOrEqual(0);
      if (process.env.SCREENSHOTS)
        await page.screenshot({ path: `${process.env.SCREENSHOTS}/${name}.png`, fullPage: true });
    },
  };
}
