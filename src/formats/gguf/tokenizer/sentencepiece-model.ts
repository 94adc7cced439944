import { cannotConvert } from './files.js';
import { TOKEN_TYPE, type Token } from './vocabulary.js';

export interface SentencePieceModel {
  tokens: Token[];
  addsPrefix: boolean;
}

/** Field numbers of sentencepiece_model.proto. */
const MODEL = { pieces: 1, trainer: 2, normalizer: 3 };
const PIECE = { text: 1, score: 2, type: 3 };
const TRAINER = { modelType: 3, spaceAsSuffix: 24 };
const NORMALIZER = { characterMap: 2, addDummyPrefix: 3, removeExtraSpaces: 4, escapeSpaces: 5 };
const BPE = 2;

/** Reads `tokenizer.model`, and refuses the kinds that llama.cpp's SentencePiece would tokenize differently. */
export function readSentencePieceModel(bytes: Uint8Array): SentencePieceModel {
  const model = decode(Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length));
  const trainer = decode(model.bytes(MODEL.trainer)[0]);
  const normalizer = decode(model.bytes(MODEL.normalizer)[0]);
  if (trainer.number(TRAINER.modelType) !== BPE) throw cannotConvert('tokenizer.model is not a BPE model');
  if (
    trainer.number(TRAINER.spaceAsSuffix) ||
    normalizer.bytes(NORMALIZER.characterMap)[0]?.length ||
    normalizer.number(NORMALIZER.removeExtraSpaces) !== 0 ||
    normalizer.number(NORMALIZER.escapeSpaces) === 0
  ) {
    throw cannotConvert('tokenizer.model rewrites text before splitting it');
  }
  const tokens = model.bytes(MODEL.pieces).map((entry, id) => {
    const piece = decode(entry);
    const [score] = piece.bytes(PIECE.score);
    return {
      id,
      text: piece.bytes(PIECE.text)[0]?.toString() ?? '',
      type: piece.number(PIECE.type) ?? TOKEN_TYPE.normal,
      score: score?.length === 4 ? score.readFloatLE() : 0,
    };
  });
  return { tokens, addsPrefix: normalizer.number(NORMALIZER.addDummyPrefix) !== 0 };
}

interface Message {
  number(field: number): number | undefined;
  bytes(field: number): Buffer[];
}

/** Decodes one level of a protobuf message. */
function decode(buffer: Buffer = Buffer.alloc(0)): Message {
  const damaged = (): Error => cannotConvert('tokenizer.model is not a SentencePiece model');
  const numbers = new Map<number, number>();
  const blobs: { field: number; bytes: Buffer }[] = [];
  let at = 0;
  const varint = (): number => {
    for (let value = 0, scale = 1; scale < 2 ** 70; scale *= 128) {
      const byte = buffer[at++];
      if (byte === undefined) break;
      value += (byte & 127) * scale;
      if (byte < 128) return value;
    }
    throw damaged();
  };
  while (at < buffer.length) {
    const tag = varint();
    const [field, wireType] = [tag >>> 3, tag & 7];
    if (wireType === 0) {
      numbers.set(field, varint());
      continue;
    }
    const size = wireType === 2 ? varint() : wireType === 5 ? 4 : wireType === 1 ? 8 : Infinity;
    if (at + size > buffer.length) throw damaged();
    blobs.push({ field, bytes: buffer.subarray(at, (at += size)) });
  }
  return {
    number: (field) => numbers.get(field),
    bytes: (field) => blobs.filter((it) => it.field === field).map((it) => it.bytes),
  };
}
