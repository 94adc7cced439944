import type { Scenario } from '../scenario.js';

export const SCENARIOS: Scenario[] = [];
