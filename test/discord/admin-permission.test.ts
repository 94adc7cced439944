import { expect, test } from 'vitest';
import { permissionOfAdmins } from '../../src/discord/admin-permission.js';

test('an admin who cannot be looked up leaves the commands visible, instead of unregistered', async () => {
  const guild = { members: { fetch: () => Promise.reject(new Error('Internal Server Error')) } };
  expect(await permissionOfAdmins(guild, { ADMIN_IDS: ['1'], ADMIN_ROLE_IDS: [] })).toBeUndefined();
});
