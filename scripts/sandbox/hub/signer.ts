import { createHmac, randomBytes } from 'node:crypto';
import { Rejection } from './rejection.js';

const LIFETIME_MS = 3_600_000;

/** Makes and checks links that carry their own permission and expire. */
export class Signer {
  readonly #key = randomBytes(32);

  sign(link: string, { expired = false } = {}): string {
    const url = new URL(link);
    url.searchParams.set('Expires', String(Date.now() + (expired ? -1 : LIFETIME_MS)));
    url.searchParams.set('Signature', this.#signature(url));
    return url.href;
  }

  check(url: URL): void {
    if (url.searchParams.get('Signature') !== this.#signature(url)) throw new Rejection(403, 'Access denied');
    if (Number(url.searchParams.get('Expires')) < Date.now()) throw new Rejection(403, 'Request has expired');
  }

  #signature(url: URL): string {
    const signed = `${url.pathname}\n${url.searchParams.get('Expires') ?? ''}`;
    return createHmac('sha256', this.#key).update(signed).digest('hex');
  }
}
