import { execa } from 'execa';

/** Engines and end-to-end tests start child processes from dist/, so it must match the source. */
export default async function build() {
  await execa('npm', ['run', '--silent', 'build'], { stdio: 'inherit' });
}
