import { type APIModalInteractionResponseCallbackData, ComponentType, TextInputStyle } from 'discord.js';

export const TEXT_BOX = 'text';

/** A modal with one text box. Reading what members type there takes no privileged intent. */
export function formView(
  customId: string,
  { title, label, maxLength }: { title: string; label: string; maxLength: number },
): APIModalInteractionResponseCallbackData {
  const box = { custom_id: TEXT_BOX, style: TextInputStyle.Paragraph, max_length: maxLength, required: true };
  return {
    custom_id: customId,
    title,
    components: [{ type: ComponentType.Label, label, component: { type: ComponentType.TextInput, ...box } }],
  };
}
