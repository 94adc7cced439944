import { whoAmI } from '@huggingface/hub';
import { z } from 'zod';
import { Refusal, explanationOf } from '../../support/errors.js';
import type { HubClient } from '../http/client.js';
import { CANNOT_PUBLISH, isHubError } from '../http/errors.js';
import { callLibrary } from '../http/library.js';

/** The Hub limits this route more tightly than any other. */
const WHOAMI_TTL_MS = 5 * 60_000;

const scopeSchema = z.object({ entity: z.object({ name: z.string() }), permissions: z.array(z.string()) });
const accessSchema = z.object({
  role: z.string(),
  fineGrained: z.object({ scoped: z.array(scopeSchema) }).optional(),
});
// The Hub does not document these fields, so one in an unknown shape is ignored and the token gets its chance.
const accountSchema = z.object({
  name: z.string(),
  orgs: z
    .array(z.object({ name: z.string(), roleInOrg: z.string().optional() }))
    .optional()
    .catch(undefined),
  auth: z.object({ accessToken: accessSchema }).optional().catch(undefined),
});
type Account = z.infer<typeof accountSchema>;

/** Refuses unless the token looks able to publish, and gives the namespace as the Hub spells it. */
export async function checkWriteAccess(
  hub: HubClient,
  org: string | undefined,
): Promise<{ user: string; namespace: string }> {
  if (!hub.hasToken) {
    throw new Refusal('token_missing', CANNOT_PUBLISH, {
      operatorAdvice: 'HF_TOKEN is not set. The operator needs to set a Hub token with write access.',
    });
  }
  const account = await readAccount(hub);
  const wanted = org ?? account.name;
  const namespace = [account, ...(account.orgs ?? [])].find(({ name }) => isSame(name, wanted))?.name ?? wanted;
  const reason = whyCannotWrite(namespace, account);
  if (reason) {
    throw new Refusal('token_read_only', CANNOT_PUBLISH, {
      operatorAdvice: `HF_TOKEN cannot publish under ${namespace}: ${reason}`,
    });
  }
  return { user: account.name, namespace };
}

async function readAccount(hub: HubClient): Promise<Account> {
  try {
    return await hub.cached('whoami', WHOAMI_TTL_MS, () => callLibrary(hub, accountSchema, whoAmI));
  } catch (error) {
    throw isHubError(error, 'token_invalid')
      ? new Refusal(error.code, error.summary, { ...explanationOf(error), cause: error })
      : error;
  }
}

function whyCannotWrite(namespace: string, { name, orgs, auth }: Account): string | undefined {
  const { role, fineGrained } = auth?.accessToken ?? {};
  if (role === 'read') return 'it is a read token. The operator needs to set one with write access.';
  if (fineGrained) {
    const scopes = fineGrained.scoped.filter(({ entity }) => isSame(entity.name, namespace));
    const mayWrite = scopes.some(({ permissions }) => permissions.some((it) => /^repo\..*write$/.test(it)));
    return mayWrite
      ? undefined
      : "it may not write to repos there. The operator needs to allow that in the token's settings.";
  }
  if (namespace === name || !orgs) return undefined;
  const membership = orgs.find((it) => it.name === namespace);
  if (membership && !['read', 'no_access'].includes(membership.roleInOrg ?? '')) return undefined;
  return `${name} is not a member who may write there. The operator needs to get that role, or change HF_ORG.`;
}

function isSame(one: string, other: string): boolean {
  return one.toLowerCase() === other.toLowerCase();
}
