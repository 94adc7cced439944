import { randomBytes } from 'node:crypto';
import { Rejection } from './rejection.js';

export interface TokenOptions {
  role: 'read' | 'write' | 'fineGrained';
  user?: string;
  /** The account's role in each of its organizations. */
  orgs?: Record<string, 'admin' | 'write' | 'contributor' | 'read'>;
  /** Fine-grained: the namespaces that it may write to. */
  writes?: string[];
  /** Fine-grained: whether it may read gated repos. */
  canReadGatedRepos?: boolean;
}

export type Token = Required<TokenOptions> & { revoked: boolean };

export const DEFAULT_USER = 'quantsmith';

export class Accounts {
  readonly #tokens = new Map<string, Token>();

  add(options: TokenOptions): string {
    const secret = `hf_${randomBytes(17).toString('hex')}`;
    const defaults = { user: DEFAULT_USER, orgs: {}, writes: [], canReadGatedRepos: true, revoked: false };
    this.#tokens.set(secret, { ...defaults, ...options });
    return secret;
  }

  setRevoked(secret: string, revoked: boolean): void {
    const token = this.#tokens.get(secret);
    if (!token) throw new Error('The local Hub did not issue this token.');
    token.revoked = revoked;
  }

  authenticate(authorization: string | undefined): Token | undefined {
    if (authorization === undefined) return undefined;
    const token = this.#tokens.get(/^Bearer (.+)$/.exec(authorization)?.[1] ?? '');
    if (!token || token.revoked) throw new Rejection(401, 'Invalid credentials in Authorization header');
    return token;
  }
}

export function signedIn(token: Token | undefined): Token {
  if (!token) throw new Rejection(401, 'Invalid username or password.');
  return token;
}

export function roleIn(token: Token, namespace: string): string | undefined {
  const roles: [string, string][] = [[token.user, 'admin'], ...Object.entries(token.orgs)];
  return roles.find(([name]) => name.toLowerCase() === namespace.toLowerCase())?.[1];
}

export function requireWrite(maybeToken: Token | undefined, namespace: string): void {
  const token = signedIn(maybeToken);
  const inScope = token.role === 'write' || token.writes.some((it) => it.toLowerCase() === namespace.toLowerCase());
  if (!inScope || (roleIn(token, namespace) ?? 'read') === 'read') {
    throw new Rejection(403, `You don't have the rights to write under the namespace "${namespace}"`);
  }
}
