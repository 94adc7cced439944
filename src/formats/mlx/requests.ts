import { z } from 'zod';
import { pathsSchema } from '../gguf/messages.js';
import { recipeSchema } from '../recipe.js';

export const PROGRAM = { engine: 'MLX', path: 'dist/formats/mlx/child/main.js' };

/** The child process's only argument. */
export const mlxRequestSchema = z.discriminatedUnion('action', [
  pathsSchema.omit({ isUpstream: true, output: true }).extend({
    action: z.literal('quantize'),
    recipe: recipeSchema,
    workDir: z.string(),
    outDir: z.string(),
    layoutPath: z.string(),
    /** Only for a calibrated recipe. */
    calibrationDir: z.string().optional(),
  }),
  pathsSchema
    .pick({ gpuLibrary: true, name: true, output: true })
    .extend({ action: z.literal('decode'), quantDir: z.string() }),
]);
export type MlxRequest<Action> = Extract<z.infer<typeof mlxRequestSchema>, { action: Action }>;
