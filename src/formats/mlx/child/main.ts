// The MLX engine's child process. It makes a variant, or decodes a quant into a GGUF that llama.cpp can run.
import { onConverting, serveRequest } from '../../gguf/child/serve.js';
import { mlxRequestSchema } from '../requests.js';
import { decodeToGguf } from './decode.js';
import { makeMlx } from './make.js';

await serveRequest(mlxRequestSchema, async (request, { toolkit }) => {
  if (request.action === 'decode') await decodeToGguf(request, onConverting);
  else await makeMlx(request, toolkit);
  return undefined;
});
