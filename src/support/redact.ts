const HIDDEN = '[redacted]';

const SECRET_SHAPES: readonly (readonly [RegExp, string])[] = [
  [/\b(hf|qs)_[A-Za-z0-9]{20,}/g, HIDDEN],
  [/\b[\w-]{23,28}\.[\w-]{6,7}\.[\w-]{27,}/g, HIDDEN],
  // Discord puts an interaction's token in the path.
  [/(\/(?:webhooks|interactions)\/\d+\/)[^\s/?"']+/g, `$1${HIDDEN}`],
  // A signed storage URL carries its signature in the query.
  [/(https?:\/\/[^\s?"']{1,2000}\?)[^\s"']+/g, `$1${HIDDEN}`],
  [/(:\/\/)[^\s/@]{1,500}@/g, `$1${HIDDEN}@`],
];

/** Hides the given secrets, and anything shaped like a token, a signed URL or a password in a URL. */
export function redact(text: string, secrets: readonly (string | undefined)[] = []): string {
  let result = text;
  for (const secret of secrets) if (secret) result = result.replaceAll(secret, HIDDEN);
  for (const [shape, replacement] of SECRET_SHAPES) result = result.replace(shape, replacement);
  return result;
}
