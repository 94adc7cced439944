/** One line of `quantsmith doctor`. */
export interface Check {
  name: string;
  /** `warn` is for something optional that is missing. */
  status: 'ok' | 'warn' | 'fail';
  detail: string;
  fix?: string;
}
