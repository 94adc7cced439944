import { ComponentType, TextInputStyle } from 'discord.js';
import { z } from 'zod';

const customId = z.string().min(1).max(100);
const textInput = z.object({
  type: z.literal(ComponentType.TextInput),
  custom_id: customId,
  style: z.enum(TextInputStyle),
  max_length: z.int().min(1).max(4000).default(4000),
});

/** Only the kind that holds labelled text boxes. */
export const modalSchema = z.object({
  custom_id: customId,
  title: z.string().min(1).max(45),
  components: z
    .array(z.object({ type: z.literal(ComponentType.Label), label: z.string().min(1).max(45), component: textInput }))
    .min(1)
    .max(5),
});
export type Modal = z.infer<typeof modalSchema>;

/** What Discord sends when a member submits the modal with these texts. */
export function submissionOf({ custom_id, components }: Modal, texts: string[]): object {
  return {
    custom_id,
    components: components.map(({ type, component }, at) => ({
      type,
      id: 2 * at + 1,
      component: {
        type: component.type,
        id: 2 * at + 2,
        custom_id: component.custom_id,
        value: texts[at]?.slice(0, component.max_length),
      },
    })),
  };
}
