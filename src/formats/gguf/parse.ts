import { z } from 'zod';

export const uint32 = z.int().positive().max(0xffff_ffff);
