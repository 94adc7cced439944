import { isSetting } from '../../support/settings.js';

/** Advice that takes an admin's rights or the operator's shell. */
const NOT_FOR_MEMBERS =
  /\boperator (needs|can|may)\b|\bTell the operator|(?<!\S)\/(retry|release|resume|unblock)\b|\bquantsmith (doctor|setup|worker)\b|\bnpm \w/i;
const FALLBACK = "Something in the bot's set-up needs an admin's attention.";

export function hasOperatorsHalf(message: string): boolean {
  return clausesOf(message).some(isForOperators);
}

/** A message without the clauses that name a setting, or a command that members cannot use. */
export function forMembers(message: string): string {
  const clauses = clausesOf(message);
  if (!clauses.some(isForOperators)) return message;
  const kept = clauses.map((clause, at) => {
    if (isForOperators(clause)) return at === 0 ? FALLBACK : '';
    const [before = '', after = ''] = [clauses[at - 1], clauses[at + 1]];
    const begun = isForOperators(before) ? clause.replace(/^[a-z](?![a-z]*:)/, (it) => it.toUpperCase()) : clause;
    return isForOperators(after) ? begun.replace(/;$/, '.') : begun;
  });
  return kept.filter(Boolean).join(' ');
}

/** Splits after a full stop or a semicolon, but not within the brackets that quote another program. */
function clausesOf(message: string): string[] {
  return message.split(/(?<=[.;])\s+(?![^()]*\))/);
}

function isForOperators(clause: string): boolean {
  return NOT_FOR_MEMBERS.test(clause) || (clause.match(/\b[A-Z][A-Z\d]*(_[A-Z\d]+)+\b/g) ?? []).some(isSetting);
}
