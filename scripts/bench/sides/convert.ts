// The first step of the GGUF engine's process, alone. Usage: convert FOLDER OUTPUT
import { prepareSource } from '../../../src/engines/gguf/convert/prepare.js';

const [sourceDir = '', converted = ''] = process.argv.slice(2);
await prepareSource({ name: 'bench', sourceDir, converted }, () => undefined);
