import type { Context } from 'hono';
import { setCookie } from 'hono/cookie';
import type { Services } from '../operations/services.js';
import { signIn } from '../operations/sign-in.js';
import { unlessRefused } from '../support/errors.js';

export const SESSION_COOKIE = 'quantsmith_session';

/** Either way it leads on to the page, so that the code does not stay in the address bar. */
export async function followSignInLink(services: Services, http: Context): Promise<Response> {
  const page = new URL(`${services.settings.WEB_URL ?? new URL(http.req.url).origin}/`);
  // A program that only checks a link must not use it up.
  if (http.req.raw.method === 'HEAD') return http.body(null, 200);
  const session = await signIn(services, http.req.query('code') ?? '').catch(unlessRefused);
  if (!session) return http.redirect(`${page.href}#/link-spent`, 303);

  setCookie(http, SESSION_COOKIE, session.secret, {
    ...{ httpOnly: true, secure: page.protocol === 'https:', path: page.pathname },
    sameSite: 'Strict',
    expires: new Date(session.credential.expiresAt ?? 0),
  });
  return http.redirect(page.href, 303);
}
