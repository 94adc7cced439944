// @huggingface/jinja stops at several things that Python's Jinja allows and real chat templates use. This fills them in.
import * as jinja from '@huggingface/jinja';

/** The library exports no types for its syntax tree or its values. These are the parts that we touch. */
interface Value {
  type: string;
  value: unknown;
}
type Node =
  | { type: 'Evaluated'; result: Value }
  | { type: 'Identifier'; value: string }
  | { type: 'ObjectLiteral'; value: Map<Node, Node> }
  | { type: 'MemberExpression'; object: Node; property: Node; computed: boolean }
  | { type: 'CallExpression'; callee: Node; args: Node[] }
  | { type: 'KeywordArgumentExpression'; key: { value: string }; value: Node }
  | { type: 'FilterExpression'; operand: Node; filter: Node }
  | { type: 'BinaryExpression'; operator: { value: string }; left: Node; right: Node }
  | { type: 'SelectExpression'; lhs: Node }
  | { type: 'SliceExpression' }
  | { type: 'For'; iterable: Node }
  | { type: 'Iterable'; of: Node };
type NodeOf<Type> = Extract<Node, { type: Type }>;
interface Scope {
  set(name: string, value: unknown): Value;
}
const { Environment, Interpreter } = jinja as unknown as {
  Environment: new () => Scope;
  Interpreter: new (scope: Scope) => {
    run(program: unknown): Value;
    renderFor(node: NodeOf<'For'>, scope: Scope): string;
    evaluate(node: Node | undefined, scope: Scope): Value;
  };
};

const TEXT_FILTERS = new Set(['trim', 'string', 'upper', 'lower', 'title', 'capitalize', 'replace']);
const LIST_FILTERS = new Set([
  'length',
  'list',
  'join',
  'sort',
  'unique',
  'reverse',
  'map',
  'selectattr',
  'rejectattr',
]);
/** Python's versions of these give nothing for any value that is false. */
const LAZY_FILTERS = new Set(['map', 'selectattr', 'rejectattr']);
/** The limit of Python's sandbox. */
const MAX_RANGE = 100_000;

/** Renders a chat template with what `transformers` gives it, and `variables`. */
export function renderTemplate(template: string, variables: Record<string, unknown>): string {
  const scope = new Environment();
  const globals = {
    ...{ true: true, false: false, none: null, True: true, False: false, None: null, tools: null, documents: null },
    range,
    strftime_now: (format: string) => new jinja.Template('{{ strftime_now(format) }}').render({ format }),
    raise_exception(message: string): never {
      throw new Error(message);
    },
  };
  for (const [name, value] of Object.entries({ ...globals, ...variables })) scope.set(name, value);
  return String(new PythonInterpreter(scope).run(new jinja.Template(template).parsed).value);
}

class PythonInterpreter extends Interpreter {
  override evaluate(node: Node | undefined, scope: Scope): Value {
    const result = this.dispatch(node, scope);
    // The library calls every key of a dictionary a string.
    return result.type === 'StringValue' && typeof result.value !== 'string' ? wrap(result.value) : result;
  }

  override renderFor(node: NodeOf<'For'>, scope: Scope): string {
    return super.renderFor({ ...node, iterable: asIterable(node.iterable) }, scope);
  }

  private dispatch(node: Node | undefined, scope: Scope): Value {
    if (node?.type === 'Evaluated') return node.result;
    if (node?.type === 'ObjectLiteral') {
      const entries = [...node.value].map(
        ([key, it]) => [this.evaluate(key, scope).value, this.evaluate(it, scope)] as const,
      );
      return Object.assign(wrap({}), { value: new Map(entries) });
    }
    if (node?.type === 'Iterable') {
      const items = this.evaluate(node.of, scope);
      if (items.type === 'UndefinedValue') return wrap([]);
      return typeof items.value === 'string' ? wrap(Array.from(items.value)) : items;
    }
    if (node?.type === 'MemberExpression') return this.member(node, scope);
    if (node?.type === 'CallExpression') return this.call(node, scope);
    if (node?.type === 'FilterExpression') return this.filter(node, scope);
    if (node?.type === 'BinaryExpression') return this.binary(node, scope);
    return super.evaluate(node, scope);
  }

  private member(node: NodeOf<'MemberExpression'>, scope: Scope): Value {
    if (!node.computed || node.property.type === 'SliceExpression') return super.evaluate(node, scope);
    const [object, key] = [this.evaluate(node.object, scope), this.evaluate(node.property, scope)];
    const entries = entriesOf(object);
    if (entries && key.type !== 'StringValue') return entries.get(key.value) ?? wrap(undefined);
    return super.evaluate({ ...node, object: evaluated(object), property: evaluated(key) }, scope);
  }

  private call(node: NodeOf<'CallExpression'>, scope: Scope): Value {
    const { callee } = node;
    if (callee.type !== 'MemberExpression' || callee.computed) return super.evaluate(node, scope);
    const object = this.evaluate(callee.object, scope);
    const [method, entries] = [nameOf(callee.property), entriesOf(object)];
    if (method === 'get' && entries) {
      const [key, fallback] = node.args.map((it) => this.evaluate(it, scope));
      return entries.get(key?.value) ?? fallback ?? wrap(null);
    }
    if (method === 'format' && typeof object.value === 'string') {
      const fields = node.args.map((it, index): [string, string] =>
        it.type === 'KeywordArgumentExpression'
          ? [it.key.value, textOf(this.evaluate(it.value, scope))]
          : [String(index), textOf(this.evaluate(it, scope))],
      );
      return wrap(format(object.value, new Map(fields)));
    }
    return super.evaluate({ ...node, callee: { ...callee, object: evaluated(object) } }, scope);
  }

  private filter(node: NodeOf<'FilterExpression'>, scope: Scope): Value {
    const name = nameOf(node.filter.type === 'CallExpression' ? node.filter.callee : node.filter);
    let operand = this.evaluate(node.operand, scope);
    if (operand.type === 'UndefinedValue' && TEXT_FILTERS.has(name)) operand = wrap('');
    else if (operand.type === 'UndefinedValue' && LIST_FILTERS.has(name)) operand = wrap([]);
    else if (operand.type === 'UndefinedValue' && name === 'items') operand = wrap({});
    else if (operand.type === 'NullValue' && LAZY_FILTERS.has(name)) operand = wrap([]);
    else if (operand.type === 'NullValue' && TEXT_FILTERS.has(name)) operand = wrap('None');

    const entries = [...(entriesOf(operand) ?? [])];
    if (node.filter.type === 'Identifier' && name === 'dictsort' && entries.some(([key]) => typeof key === 'number')) {
      return listOf(
        entries.sort(([a], [b]) => Number(a) - Number(b)).map(([key, value]) => listOf([wrap(key), value])),
      );
    }
    return super.evaluate({ ...node, operand: evaluated(operand) }, scope);
  }

  private binary(node: NodeOf<'BinaryExpression'>, scope: Scope): Value {
    const operator = node.operator.value;
    if (!['in', 'not in', '~', '*'].includes(operator)) return super.evaluate(node, scope);
    const [left, right] = [this.evaluate(node.left, scope), this.evaluate(node.right, scope)];
    const entries = entriesOf(right);
    if (operator === '~') return wrap(textOf(left) + textOf(right));
    if (operator === '*' && typeof left.value === 'string' && right.type === 'IntegerValue')
      return wrap(left.value.repeat(Math.max(0, Number(right.value))));
    if (operator !== '*' && entries) return wrap(entries.has(left.value) === (operator === 'in'));
    if (operator !== '*' && left.value == null && Array.isArray(right.value))
      return wrap(right.value.some((it: Value) => it.type === left.type) === (operator === 'in'));
    return super.evaluate({ ...node, left: evaluated(left), right: evaluated(right) }, scope);
  }
}

function wrap(value: unknown): Value {
  return new Environment().set('value', value);
}

function listOf(items: Value[]): Value {
  return Object.assign(wrap([]), { value: items });
}

/** Hands the library an operand that has been evaluated, so that it does not run twice. */
function evaluated(result: Value): Node {
  return { type: 'Evaluated', result };
}

function asIterable(node: Node): Node {
  return node.type === 'SelectExpression' ? { ...node, lhs: asIterable(node.lhs) } : { type: 'Iterable', of: node };
}

function entriesOf({ type, value }: Value): Map<unknown, Value> | undefined {
  return type === 'ObjectValue' ? (value as Map<unknown, Value>) : undefined;
}

function nameOf(node: Node): string {
  return node.type === 'Identifier' ? node.value : '';
}

/** As Python's `str` writes it. */
function textOf(it: Value & { toString(): string }): string {
  if (it.type === 'UndefinedValue') return '';
  if (it.type === 'NullValue') return 'None';
  if (it.type === 'BooleanValue') return it.value ? 'True' : 'False';
  return it.toString();
}

/** Python's `str.format`, for fields without a format of their own. */
function format(text: string, fields: ReadonlyMap<string, string>): string {
  let next = 0;
  return text.replace(/\{\{|\}\}|\{([^{}]*)\}/g, (whole, name: string | undefined) => {
    const field = name === undefined ? whole[0] : fields.get(name || String(next++));
    if (field === undefined) throw new Error(`Cannot format ${whole}`);
    return field;
  });
}

function range(first: number, second?: number, step = 1): number[] {
  const [start, stop] = second === undefined ? [0, first] : [first, second];
  const length = Math.max(0, Math.ceil((stop - start) / step));
  if (!(length <= MAX_RANGE)) throw new Error(`A range may have at most ${MAX_RANGE} items`);
  return Array.from({ length }, (_, index) => start + index * step);
}
