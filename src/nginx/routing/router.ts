import { quoted } from '../../formats/printable.js';
import { asciiLowerCase, escapeBytes, toBytes } from '../bytes.js';
import { wordsOf } from '../conf/directives.js';
import type { Configuration, Section } from '../conf/servers.js';
import type { NginxRequest } from '../key/request.js';
import { NO_UPSTREAM, type Server, type Upstream } from '../key/server.js';
import type { Scope } from '../key/variables.js';
import { cannotTell, configError, hasNoKey, placed, type Place } from '../place.js';
import { Context } from './context.js';
import { findLocation, locationsIn } from './location-choice.js';
import { regexAfter } from './regex.js';
import type { ServerChoice } from './server-choice.js';
import { variableName, Variables } from './variables.js';

/** nginx's own limit. */
const MAX_REDIRECTS = 10;
const SCRIPTING = /^(?:(?:server_)?rewrite|access)_by_lua|^js_access$/;
/** Other modules' forms of `set`, such as `set_by_lua` and `set_md5`. */
const SETTING = /^set_(?!real_ip_from)/;

/** Takes one request through nginx's phases, as far as the block that passes it upstream. */
export class Router {
  readonly variables: Variables;
  /** What had to be assumed on the way. */
  readonly warnings: string[] = [];
  context: Context;
  /** Known only once the request is passed on. */
  upstream: Upstream = NO_UPSTREAM;
  private readonly serverContext: Context;
  private uriChanged = false;
  private redirects = 0;

  constructor(
    configuration: Configuration,
    private readonly choice: ServerChoice & { port: number },
    private request: NginxRequest,
    given: ReadonlyMap<string, string>,
  ) {
    this.serverContext = this.context = new Context([choice.server.directives, configuration.http]);
    this.variables = new Variables(configuration, () => this.scope, given);
    this.variables.capture(choice.match?.captures ?? new Map());
  }

  get scope(): Scope {
    const { scheme, port, server: block } = this.choice;
    const first = block.names[0]?.pattern ?? '';
    const server: Server = {
      scheme,
      port,
      name: toBytes(first.startsWith('~') ? first : asciiLowerCase(first).replace(/^\./, '')),
      upstream: this.upstream,
      location: toBytes(this.context.location?.pattern ?? ''),
      slice: this.context.slice,
    };
    return { request: this.request, server };
  }

  route(): void {
    this.context = this.serverContext;
    this.run(this.choice.server.directives);
    this.chooseLocation();
  }

  private chooseLocation(): void {
    const { uri, internal } = this.request;
    this.uriChanged = false;
    const { nested } = findLocation(this.choice.server.directives, uri, (regex) =>
      this.variables.matches(regex, uri),
    );
    this.context = this.serverContext.within(nested);
    const guard = this.context.inherited('internal');
    if (guard && !internal) throw hasNoKey(guard.place, 'an internal location answers 404');
    this.enterLocation();
  }

  private enterLocation(): void {
    const { location } = this.context;
    const place = location?.section.place ?? this.choice.server.place;
    this.context = this.context.forMethod(this.request.wire.method);
    if (location) this.run(this.context.own);
    const script = this.context.inherited(SCRIPTING);
    if (script) throw cannotTell(script.place, `${script.name}, which may change the request`);
    if (this.uriChanged) {
      this.countRedirect(place);
      this.chooseLocation();
    } else {
      for (const each of this.context.allInherited('auth_request_set'))
        this.variables.setByModule(each);
      this.tryFiles();
    }
  }

  private tryFiles(): void {
    const fallback = fallbackOf(this.context, this.variables);
    if (!fallback) return;
    const { place, target, warning } = fallback;
    this.warnings.push(warning);
    this.countRedirect(place);
    if (!target.startsWith('@')) {
      const [uri = '', args = ''] = target.split(/\?(.*)/s);
      this.request = { ...this.request, uri, args, internal: true, changed: 'target' };
      this.route();
      return;
    }
    const named = locationsIn(this.choice.server.directives).find(
      ({ pattern }) => toBytes(pattern) === target,
    );
    if (!named) throw configError(place, `there is no location ${quoted(target)}`, 'Add it.');
    this.request = { ...this.request, internal: true };
    this.context = this.serverContext.within([named]);
    this.enterLocation();
  }

  private countRedirect(place: Place): void {
    if (++this.redirects > MAX_REDIRECTS) throw hasNoKey(place, 'rewriting goes round in a cycle');
  }

  /** The rewrite module's directives, in order. Returns whether the script goes on. */
  private run(directives: Section[], enclosing = this.context): boolean {
    return directives.every((directive) => this.step(directive, enclosing));
  }

  private step(directive: Section, enclosing: Context): boolean {
    switch (directive.name) {
      case 'set':
        this.assign(directive);
        return true;
      case 'if':
        if (!holds(directive, this.variables)) return true;
        if (enclosing.location) this.context = enclosing.inBlock(directive);
        return this.run(directive.inside(), enclosing);
      case 'rewrite':
        return this.rewrite(directive);
      case 'break':
        this.stayInLocation();
        return false;
      case 'return':
        throw this.context.refusalOf(
          wordsOf(directive)[0] ?? '',
          directive,
          'nginx answers with this return',
        );
      default:
        if (SETTING.test(directive.name)) this.variables.setByModule(directive);
        return true;
    }
  }

  private assign(directive: Section): void {
    const { place } = directive;
    const [, text] = wordsOf(directive);
    if (text === undefined) throw configError(place, 'set has no value', 'Write set $name VALUE.');
    const name = variableName(directive.args[0]);
    if (name !== 'args') {
      this.variables.set(name, { text, place });
      return;
    }
    const args = this.variables.expand({ text, place });
    this.request = { ...this.request, args, changed: this.request.changed ?? 'target' };
  }

  private rewrite(directive: Section): boolean {
    const rewritten = rewrite(directive, this.request, this.variables);
    if (!rewritten) return true;
    const { uri, args, flag } = rewritten;
    const changed = this.request.changed ?? 'target';
    this.request = { ...this.request, uri, args, internal: true, changed };
    this.uriChanged = true;
    if (flag === 'break') this.stayInLocation();
    return flag === undefined;
  }

  private stayInLocation(): void {
    if (this.uriChanged) this.request = { ...this.request, changed: 'location' };
    this.uriChanged = false;
  }
}

/** The condition of an `if`. */
function holds({ args, place }: Section, variables: Variables): boolean {
  const [left = '', operator, right, surplus] = withoutParentheses(args.map(({ text }) => text));
  if (/^!?-[fdex]$/.test(left)) throw cannotTell(place, "an if that tests the server's files");
  if (left.startsWith('$') && surplus === undefined) {
    const value = variables.expand({ text: left, place });
    if (operator === undefined) return value !== '' && value !== '0';
    const isNegated = operator.startsWith('!');
    if (right !== undefined && /^!?=$/.test(operator)) {
      return (value === variables.expand({ text: right, place })) !== isNegated;
    }
    if (right !== undefined && /^!?~\*?$/.test(operator)) {
      variables.capture(new Map());
      return variables.matches(regexAfter(operator, right, place), value) !== isNegated;
    }
  }
  const hint = 'Write if ($name), if ($name = TEXT) or if ($name ~ REGEX).';
  throw configError(place, 'this condition is not valid', hint);
}

/** Each parenthesis is a word of its own, or part of its neighbour. */
function withoutParentheses(words: string[]): string[] {
  const [first = '', ...others] = words;
  if (!first.startsWith('(') || !words.at(-1)?.endsWith(')')) return [];
  const opened = first === '(' ? others : [first.slice(1), ...others];
  const last = opened.pop() ?? '';
  return last === ')' ? opened : [...opened, last.slice(0, -1)];
}

const ESCAPED_IN_ARGS = /[^\x21-\x7e]|["#%&+;<>?\\^`{|}]/g;

export interface Rewritten {
  uri: string;
  args: string;
  flag: 'last' | 'break' | undefined;
}

/** What one `rewrite` makes of the request, if its regex matches. */
function rewrite(
  directive: Section,
  request: NginxRequest,
  variables: Variables,
): Rewritten | undefined {
  const { place } = directive;
  const [source = '', replacement, flag] = wordsOf(directive);
  if (replacement === undefined) throw configError(place, 'rewrite has no replacement', 'Add it.');
  variables.capture(new Map());
  if (!variables.matches({ source, caseless: false, place }, request.uri)) return undefined;
  const isInternal = flag === undefined || flag === 'last' || flag === 'break';
  if (!isInternal || /^(?:https?:\/\/|\$scheme)/.test(replacement)) {
    throw hasNoKey(place, 'this rewrite answers with a redirect');
  }

  const [, path = '', query, dropsArgs] = /^([^?]*)(?:\?(.*?))??(\?)?$/s.exec(replacement) ?? [];
  const uri = variables.expand({ text: path, place });
  if (uri === '') throw hasNoKey(place, 'nginx answers 500 to a path that is rewritten to nothing');
  const kept = dropsArgs ? '' : request.args;
  if (query === undefined) return { uri, args: kept, flag };
  const escape = (capture: string): string =>
    /[%+]/.test(request.rawPath) ? escapeBytes(capture, ESCAPED_IN_ARGS) : capture;
  return {
    uri,
    args: variables.expand({ text: query, place }, escape) + (kept && `&${kept}`),
    flag,
  };
}

export interface Fallback {
  place: Place;
  /** A path with its query, or the name of a location. */
  target: string;
  warning: string;
}

/**
 * Where `try_files` sends a request. The server's files are out of sight, so this has an answer only
 * when there is just one way on to a cache.
 */
function fallbackOf(context: Context, variables: Variables): Fallback | undefined {
  const directive = context.own.find(({ name }) => name === 'try_files');
  if (!directive) return undefined;
  const { place } = directive;
  const files = wordsOf(directive).map((text) => variables.expand({ text, place }));
  const target = files.pop() ?? '';
  const uri = variables.get('uri', place);
  if (target.startsWith('=') && (!context.pass || files.every((file) => file === uri))) {
    return undefined;
  }
  // A directory is answered by its index, which may be in any location.
  const mayFindDirectory = files.some((file) => file.endsWith('//'));
  if (context.pass || mayFindDirectory) {
    throw cannotTell(place, "this try_files, which depends on the server's files");
  }
  return { place, target, warning: placed(place, 'assuming that try_files finds no file') };
}
