import { once } from 'node:events';
import { createServer } from 'node:http';
import { connect as dial } from 'node:net';
import { pipeline } from 'node:stream';
import { onTestFinished } from 'vitest';

/** A proxy that tunnels to loopback ports, and lists its tunnels with the first line that each carried. */
export async function startProxy({ refuse = false } = {}) {
  const tunnels = [];
  const server = createServer().listen(0, '127.0.0.1');
  server.on('connect', ({ url, headers }, socket) => {
    const tunnel = { url, headers, firstLine: '' };
    tunnels.push(tunnel);
    if (refuse) return socket.end('HTTP/1.1 407 Proxy Authentication Required\r\n\r\n');
    socket.write('HTTP/1.1 200 OK\r\n\r\n');
    pipeline(socket, dial(Number(url.split(':')[1]), '127.0.0.1'), socket, () => {});
    socket.once('data', (bytes) => ([tunnel.firstLine] = bytes.toString().split('\r\n')));
  });
  await once(server, 'listening');
  onTestFinished(() => void server.close());
  return { address: `127.0.0.1:${server.address().port}`, tunnels };
}
