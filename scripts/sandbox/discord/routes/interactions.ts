import { InteractionResponseType as Callback, InteractionType, MessageFlags } from 'discord.js';
import { z } from 'zod';
import { demandEditable } from '../channels.js';
import { choicesSchema } from '../command-rules.js';
import { apiError, parseBody } from '../errors.js';
import { ageOf, ANSWER_DEADLINE_MS, TOKEN_LIFE_MS } from '../interaction.js';
import { hasFlag, messageBodySchema } from '../message-rules.js';
import { type Draft, editMessage, isPlaceholder, postMessage, postPlaceholder, removeMessage } from '../message.js';
import { modalSchema } from '../modal.js';
import type { Exchange, Message } from '../records.js';
import { wireMessage } from '../wire.js';
import type { World } from '../world.js';
import type { Call, Routes } from './route.js';

const callbackSchema = z.object({ type: z.enum(Callback), data: z.unknown().optional() });

/** The first response to an interaction, and what its token can do afterwards. */
export function interactionRoutes(world: World): Routes {
  function answered({ param }: Call): Exchange {
    const exchange = world.exchanges.get(param('webhook_token'));
    if (!exchange || param('webhook_id') !== world.bot.id) throw apiError('invalidWebhookToken', 'it was never issued');
    if (exchange.acknowledgedMs === undefined) throw apiError('unknownWebhook', blame(exchange, 'has no response yet'));
    if (ageOf(world, exchange) > TOKEN_LIFE_MS) {
      throw apiError('invalidWebhookToken', `the token of ${exchange.label} is over 15 minutes old`);
    }
    world.channel(exchange.channel.id);
    return exchange;
  }

  function messageOf(call: Call): Message {
    const { original, followUps } = answered(call);
    const id = call.param('message_id');
    const message = id ? [original, ...followUps].find((candidate) => candidate?.id === id) : original;
    if (!message || message.deleted) throw apiError('unknownMessage');
    return message;
  }

  const get = (call: Call): object => wireMessage(world, messageOf(call));

  function edit(call: Call): object {
    const message = messageOf(call);
    if (!message.ephemeral) demandEditable(world, world.channel(message.channelId));
    const draft = draftOf(call);
    if (hasFlag(draft.body.flags, MessageFlags.Ephemeral) && !message.ephemeral) {
      world.violate('An edit asked to be ephemeral, but the first response made the message public');
    }
    return wireMessage(world, editMessage(world, message, draft));
  }

  function remove(call: Call): undefined {
    removeMessage(world, messageOf(call));
  }

  return {
    'POST /interactions/{interaction_id}/{interaction_token}/callback': (call) => {
      const exchange = world.exchanges.get(call.param('interaction_token'));
      if (exchange?.id !== call.param('interaction_id')) throw apiError('unknownInteraction', 'it was never issued');
      if (exchange.acknowledgedMs !== undefined)
        throw apiError('alreadyAnswered', blame(exchange, 'was answered twice'));
      const ageMs = ageOf(world, exchange);
      if (ageMs > ANSWER_DEADLINE_MS) {
        throw apiError('unknownInteraction', blame(exchange, `was answered after ${Math.round(ageMs)} ms`));
      }
      const channel = world.channel(exchange.channel.id);
      if (channel.locked && channel.archived) throw apiError('threadLocked');

      const { type, data } = parseBody(callbackSchema, call.body);
      const message = respond(world, exchange, type, { ...call, body: data ?? {} });
      Object.assign(exchange, { original: message, acknowledgedMs: ageMs });
      if (call.query.get('with_response') !== 'true') return undefined;
      return {
        interaction: {
          id: exchange.id,
          type: exchange.type,
          response_message_id: message?.id,
          response_message_loading: message && isPlaceholder(message),
          response_message_ephemeral: message?.ephemeral,
        },
        resource: { type, message: message && wireMessage(world, message) },
      };
    },

    'POST /webhooks/{webhook_id}/{webhook_token}': (call) => {
      const { original, channel, followUps, label } = answered(call);
      if (original && !original.deleted && isPlaceholder(original)) {
        world.violate(`A follow-up filled the deferred reply to ${label}, which is deprecated`);
        return wireMessage(world, editMessage(world, original, draftOf(call)));
      }
      const message = postMessage(world, channel, draftOf(call));
      followUps.push(message);
      return wireMessage(world, message);
    },

    'GET /webhooks/{webhook_id}/{webhook_token}/messages/@original': get,
    'PATCH /webhooks/{webhook_id}/{webhook_token}/messages/@original': edit,
    'DELETE /webhooks/{webhook_id}/{webhook_token}/messages/@original': remove,
    'GET /webhooks/{webhook_id}/{webhook_token}/messages/{message_id}': get,
    'PATCH /webhooks/{webhook_id}/{webhook_token}/messages/{message_id}': edit,
    'DELETE /webhooks/{webhook_id}/{webhook_token}/messages/{message_id}': remove,
  };
}

/** Applies a first response, and returns the message that `@original` then means. */
function respond(world: World, exchange: Exchange, type: Callback, call: Call): Message | undefined {
  const { channel, source } = exchange;
  if (exchange.type === InteractionType.ApplicationCommandAutocomplete) {
    if (type === Callback.ApplicationCommandAutocompleteResult) {
      exchange.choices = parseBody(z.object({ choices: choicesSchema }), call.body).choices;
      return undefined;
    }
  } else if (type === Callback.ChannelMessageWithSource) {
    return postMessage(world, channel, draftOf(call));
  } else if (type === Callback.DeferredChannelMessageWithSource) {
    return postPlaceholder(world, channel, hasFlag(draftOf(call).body.flags, MessageFlags.Ephemeral));
  } else if (type === Callback.Modal && exchange.type !== InteractionType.ModalSubmit) {
    exchange.modal = parseBody(modalSchema, call.body);
    return undefined;
  } else if (source && type === Callback.DeferredMessageUpdate) {
    return source;
  } else if (source && type === Callback.UpdateMessage) {
    if (source.deleted) throw apiError('unknownMessage');
    return editMessage(world, source, draftOf(call));
  }
  throw apiError('invalidBody', `${Callback[type]} is no response to ${exchange.label}`);
}

function draftOf({ body, files }: Call): Draft {
  return { body: parseBody(messageBodySchema, body), files, viaInteraction: true };
}

function blame(exchange: Exchange, what: string): string | undefined {
  return exchange.disturbed ? undefined : `${exchange.label} ${what}`;
}
