import { openSync, readSync } from 'node:fs';
import { parentPort, workerData } from 'node:worker_threads';
import { startHash, type HashTask } from './hash.js';

const { path, algorithm, sizeBytes } = workerData as HashTask;
const hash = startHash(algorithm, sizeBytes);
const buffer = Buffer.allocUnsafe(2 ** 20);
// Node closes a thread's files when it ends, also when it is stopped midway.
const file = openSync(path, 'r');
for (let read = readSync(file, buffer); read > 0; read = readSync(file, buffer)) hash.update(buffer.subarray(0, read));
parentPort?.postMessage(hash.digest('hex'));
