// Writes what torch.save does, without torch. The contract suite checks the reader on the real thing.
import { stridesOf } from '../../src/model/weights/views.js';
import { sum } from '../../src/support/format.js';

const le = (width, value) => {
  const bytes = Buffer.alloc(width);
  bytes.writeUIntLE(value, 0, width);
  return bytes;
};
const joined = (...parts) =>
  Buffer.concat(parts.flat(Infinity).map((it) => (typeof it === 'string' ? Buffer.from(it, 'latin1') : it)));
const text = (value) => ['X', le(4, value.length), value];
const int = (value) => ['J', le(4, value)];
const tuple = (...items) => ['(', items, 't'];
const STORAGES = { BF16: 'BFloat16', F16: 'Half', F32: 'Float' };

/** A tensor may have `strides`, and may name another as `sharing` its bytes. `more` are further items of the dict. */
export function pytorchFile(tensors, more = []) {
  const entries = Object.entries(tensors);
  const keyOf = (name) => String(entries.findIndex(([it]) => it === name));
  const items = entries.map(([name, { dtype, shape, data, strides = stridesOf(shape), sharing = name }]) => {
    const length = data.length / (dtype === 'F32' ? 4 : 2);
    const storage = tuple(
      text('storage'),
      `ctorch\n${STORAGES[dtype]}Storage\n`,
      text(keyOf(sharing)),
      text('cpu'),
      int(length),
    );
    const view = [int(0), tuple(shape.map(int)), tuple(strides.map(int)), '\x89', 'ccollections\nOrderedDict\n)R'];
    return [text(name), 'ctorch._utils\n_rebuild_tensor_v2\n', tuple(storage, 'Q', view), 'R'];
  });
  const stored = entries
    .filter(([, it]) => !it.sharing)
    .map(([name, { data }]) => [`a/data/${keyOf(name)}`, Buffer.from(data)]);
  return zipOf([
    [
      'a/data.pkl',
      joined(
        '\x80\x02}(',
        items,
        more.map(([name, code]) => [text(name), code]),
        'u.',
      ),
    ],
    ...stored,
  ]);
}

function zipOf(files) {
  const [bodies, listing] = [[], []];
  for (const [name, data] of files) {
    const sizes = [Buffer.alloc(14), le(4, data.length), le(4, data.length), le(2, name.length)];
    listing.push('PK\x01\x02', le(2, 0), sizes, Buffer.alloc(12), le(4, sum(bodies.map((it) => it.length))), name);
    // torch pads an entry's own header, and not its listing.
    bodies.push(joined('PK\x03\x04', sizes, le(2, 6), name, Buffer.alloc(6), data));
  }
  const [body, list] = [joined(bodies), joined(listing)];
  return joined(body, list, 'PK\x05\x06', Buffer.alloc(8), le(4, list.length), le(4, body.length), le(2, 0));
}
