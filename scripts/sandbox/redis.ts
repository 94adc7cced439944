import { once } from 'node:events';
import { type AddressInfo, createServer } from 'node:net';
import { execa } from 'execa';

export interface LocalRedis {
  url: string;
  password: string;
  /** Kills it, and starts another with no data on the same port. */
  restartEmpty(): Promise<void>;
  close(): Promise<void>;
}

/** A real `redis-server` on loopback, which saves nothing. */
export async function startRedis(dir: string): Promise<LocalRedis> {
  const port = await freePort();
  const password = 'sandbox-redis-password';
  const flags = { port, bind: '127.0.0.1', save: '', requirepass: password, dir };
  const args = Object.entries(flags).flatMap(([name, value]) => [`--${name}`, String(value)]);
  let stop = await launch(args);
  return {
    url: `redis://:${password}@127.0.0.1:${port}`,
    password,
    async restartEmpty() {
      await stop();
      stop = await launch(args);
    },
    close: () => stop(),
  };
}

async function launch(args: string[]): Promise<() => Promise<void>> {
  const server = execa('redis-server', args, { reject: false });
  await new Promise<void>((resolve, reject) => {
    server.stdout.on('data', (text: Buffer) => text.includes('Ready to accept connections') && resolve());
    void server.then(({ message = '' }) =>
      reject(new Error(`redis-server did not start. Is it installed?\n${message}`)),
    );
  });
  return async () => {
    server.kill('SIGKILL');
    await server;
  };
}

export async function freePort(): Promise<number> {
  const server = createServer().listen(0, '127.0.0.1');
  await once(server, 'listening');
  const { port } = server.address() as AddressInfo;
  await once(server.close(), 'close');
  return port;
}
