import { execa } from 'execa';
import { installExllama } from '../../scripts/sandbox/exllama/index.js';

/** The stand-in checkout as a git repository whose main branch has moved on from the pinned tag. */
export async function makeUpstream(dir, addFiles) {
  const { env } = await installExllama(dir);
  const repo = env.EXLLAMAV3_DIR;
  await addFiles?.(repo);
  const git = (...args) =>
    execa('git', ['-c', 'user.name=test', '-c', 'user.email=test@localhost', ...args], {
      cwd: repo,
      env: { GIT_CONFIG_GLOBAL: '/dev/null' },
    });
  await git('init');
  await git('add', '.');
  await git('commit', '-m', 'Release');
  await git('tag', 'v1.6.5');
  await git('rm', 'convert.py');
  await git('commit', '-m', 'Later');
  return { repo, env };
}
