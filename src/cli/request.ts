import { stat } from 'node:fs/promises';
import type { HubClient } from '../hub/http/client.js';
import { type Origin, folderOrigin, hubOrigin } from '../preflight/origin.js';
import { Refusal, hasCode, messageOf } from '../support/errors.js';
import { unlessMissing } from '../support/files.js';

/** A folder that exists wins over a Hub id of the same spelling. */
export async function originOf(model: string, hub: HubClient): Promise<Origin> {
  const info = await unlessMissing(stat(model));
  if (info?.isDirectory()) return folderOrigin(model);
  if (info)
    throw new Refusal('invalid_model', `${model} is a file. Give the folder that holds config.json and the weights.`);
  if (/^[./~]/.test(model)) throw new Refusal('model_not_found', `There is no folder ${model}. Check the path.`);
  return hubOrigin(hub, model).catch((error: unknown) => {
    if (!hasCode(error, 'model_not_found') || model.includes(':')) throw error;
    throw new Refusal('model_not_found', `${messageOf(error)} There is no folder ${model} here either.`);
  });
}
