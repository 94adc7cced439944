/** GGUF numbers these as SentencePiece does. */
export const TOKEN_TYPE = { normal: 1, unknown: 2, control: 3, userDefined: 4, unused: 5, byte: 6 } as const;

/** Words a fault for whoever wanted the tokenizer. */
type Refuse = (why: string) => Error;

export interface SentencePieceModel {
  tokens: { id: number; text: string; type: number; score: number }[];
  addsPrefix: boolean;
}

/** Field numbers of sentencepiece_model.proto. */
const MODEL = { pieces: 1, trainer: 2, normalizer: 3 };
const PIECE = { text: 1, score: 2, type: 3 };
const TRAINER = { modelType: 3, spaceAsSuffix: 24, byteFallback: 35 };
const NORMALIZER = { characterMap: 2, addDummyPrefix: 3, removeExtraSpaces: 4, escapeSpaces: 5 };
const BPE = 2;
const DAMAGED = 'tokenizer.model is not a SentencePiece model';

/** Reads `tokenizer.model`, and refuses all but plain BPE on unchanged text. */
export function readSentencePieceModel(bytes: Uint8Array, refuse: Refuse): SentencePieceModel {
  const model = decode(refuse, Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length));
  if (model.bytes(MODEL.pieces).length === 0) throw refuse(DAMAGED);
  const trainer = decode(refuse, model.bytes(MODEL.trainer)[0]);
  const normalizer = decode(refuse, model.bytes(MODEL.normalizer)[0]);
  if (trainer.number(TRAINER.modelType) !== BPE) throw refuse('tokenizer.model is not a BPE model');
  if (
    trainer.number(TRAINER.spaceAsSuffix) ||
    normalizer.bytes(NORMALIZER.characterMap)[0]?.length ||
    normalizer.number(NORMALIZER.removeExtraSpaces) !== 0 ||
    normalizer.number(NORMALIZER.escapeSpaces) === 0
  ) {
    throw refuse('tokenizer.model rewrites text before splitting it');
  }
  const tokens = model.bytes(MODEL.pieces).map((entry, id) => {
    const piece = decode(refuse, entry);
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
function decode(refuse: Refuse, buffer: Buffer = Buffer.alloc(0)): Message {
  const damaged = (): Error => refuse(DAMAGED);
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

/** Writes a `tokenizer.model` of plain BPE, for tokens in the order of their ids. */
export function encodeSentencePieceModel(
  tokens: { text: string; type: number; score?: number }[],
  unknown: string,
  addsPrefix: boolean,
): Buffer {
  const pieces = tokens.map(({ text, score = 0, type }) =>
    bytesField(MODEL.pieces, [
      ...bytesField(PIECE.text, Buffer.from(text)),
      ...floatField(PIECE.score, score),
      ...numberField(
        PIECE.type,
        text === unknown ? TOKEN_TYPE.unknown : type === TOKEN_TYPE.byte ? type : TOKEN_TYPE.normal,
      ),
    ]),
  );
  const trainer = [...numberField(TRAINER.modelType, BPE), ...numberField(TRAINER.byteFallback, 1)];
  const normalizer = [
    ...numberField(NORMALIZER.addDummyPrefix, Number(addsPrefix)),
    ...numberField(NORMALIZER.removeExtraSpaces, 0),
  ];
  return Buffer.from([...pieces, bytesField(MODEL.trainer, trainer), bytesField(MODEL.normalizer, normalizer)].flat());
}

function numberField(field: number, value: number): number[] {
  return [...varintBytes(field << 3), ...varintBytes(value)];
}

function floatField(field: number, value: number): number[] {
  return [...varintBytes((field << 3) | 5), ...new Uint8Array(Float32Array.of(value).buffer)];
}

function bytesField(field: number, bytes: Buffer | number[]): number[] {
  return [...varintBytes((field << 3) | 2), ...varintBytes(bytes.length), ...bytes];
}

function varintBytes(value: number): number[] {
  return value < 128 ? [value] : [(value & 127) | 128, ...varintBytes(value >>> 7)];
}
