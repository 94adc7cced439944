import { readableRepo, writableRepo } from '../access.js';
import { signedIn } from '../accounts.js';
import { ID, type Call, type Reply, type Route } from '../call.js';

export const accountRoutes: Route[] = [
  ['GET', '/api/whoami-v2', whoami],
  ['GET', `/api/models/${ID}/auth-check`, (call) => ({ json: { id: readableRepo(call).id } })],
  ['GET', `/api/models/${ID}/auth-check/write`, (call) => ({ json: { id: writableRepo(call).id } })],
];

function whoami(call: Call): Reply {
  const { user, role, orgs, writes, canReadGatedRepos } = signedIn(call.token);
  const scoped = writes.map((name) => ({
    entity: { type: name === user ? 'user' : 'org', name },
    permissions: ['repo.content.read', 'repo.write', 'collection.write'],
  }));
  const fineGrained = role === 'fineGrained' ? { canReadGatedRepos, global: [], scoped } : undefined;
  return {
    json: {
      type: 'user',
      name: user,
      fullname: user,
      orgs: Object.entries(orgs).map(([name, roleInOrg]) => ({ type: 'org', name, fullname: name, roleInOrg })),
      auth: { type: 'access_token', accessToken: { displayName: 'sandbox', role, fineGrained } },
    },
  };
}
