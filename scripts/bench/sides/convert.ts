// The first step of the GGUF engine's process, alone. Usage: convert FOLDER OUTPUT
import { convertSource } from '../../../src/formats/gguf/child/convert-source.js';

const [sourceDir = '', converted = ''] = process.argv.slice(2);
await convertSource({ name: 'bench', sourceDir, converted }, () => undefined);
