import { SemelError } from '../../errors.js';
import { asciiLowerCase, toBytes } from '../bytes.js';
import type { Configuration, Section } from '../conf/servers.js';
import type { Token } from '../conf/tokens.js';
import { withoutFinalDot } from '../host.js';
import { parseTemplate } from '../key/template.js';
import { findVariable, type Scope } from '../key/variables.js';
import { HostMatcher } from '../names/matcher.js';
import { cannotTell, configError, readAt, type Place } from '../place.js';
import { matchRegex, regexAfter, type Regex } from './regex.js';

/** nginx's own limit for variables that are made from variables. */
const MAX_DEPTH = 100;
const MAX_LOOKUPS = 100_000;
const COMPUTING = /^(?:geo|split_clients|js_set|js_var|perl_set)$/;

export type Text = Pick<Token, 'text' | 'place'>;

/** One request's variables: nginx's own, and those of `set`, `map` and regex captures. */
export class Variables {
  private readonly values = new Map<string, string | SemelError>();
  private numbered: ReadonlyMap<string, string> = new Map();
  private depth = 0;
  private lookups = 0;

  constructor(
    private readonly configuration: Configuration,
    /** The request as it stands now, since rewriting changes it. */
    private readonly scope: () => Scope,
    /** From the user, by lower-case name. They outrank all others. */
    private readonly given: ReadonlyMap<string, string>,
  ) {}

  /** Gives bytes. `escape` is applied to `$1` to `$9`. */
  expand({ text, place }: Text, escape = (capture: string) => capture): string {
    const parts = readAt(place, () => parseTemplate(text));
    const pass = (): string =>
      parts
        .map((part) => {
          if (typeof part === 'string') return part;
          const value = this.get(part.name, place);
          return part.isNumbered ? escape(value) : value;
        })
        .join('');
    // nginx measures in one pass and copies in another, and a map's regex may run between the two.
    const [measured, copied] = [pass(), pass()];
    if (measured.length === copied.length) return copied;
    throw cannotTell(place, 'a numbered capture that a later map replaces', 'Name the capture.');
  }

  get(name: string, place: Place): string {
    if (++this.lookups > MAX_LOOKUPS) {
      throw configError(place, `over ${MAX_LOOKUPS} variables are read`, 'Simplify the maps.');
    }
    if (/^[1-9]$/.test(name)) return this.numbered.get(name) ?? '';
    if (name === 'hostname') return this.given.get(name) ?? toBytes(this.configuration.hostname);
    const value =
      this.given.get(name) ??
      this.values.get(name) ??
      this.mapped(name) ??
      findVariable(name)?.(this.scope()) ??
      this.unset(name, place);
    if (value instanceof SemelError) throw value;
    return value;
  }

  /** If the value cannot be worked out, the error is thrown only when the variable is read. */
  set(name: string, value: Text): void {
    const { depth } = this;
    try {
      this.values.set(name, this.expand(value));
    } catch (error) {
      if (!(error instanceof SemelError)) throw error;
      this.depth = depth;
      this.values.set(name, error);
    }
  }

  /** For a directive of another module, which gives its first argument a value. */
  setByModule(directive: Section): void {
    const name = variableName(directive.args[0]);
    this.values.set(name, setByModule(directive, name));
  }

  /** A match replaces `$1` to `$9`, and sets the variables that it names. */
  matches(regex: Regex, subject: string): boolean {
    const captures = matchRegex(regex, subject);
    if (captures) this.capture(captures);
    return captures !== undefined;
  }

  capture(captures: ReadonlyMap<string, string>): void {
    this.numbered = captures;
    for (const [name, value] of captures) this.values.set(name, value);
  }

  /** A map is evaluated when it is first read, and keeps that value unless it is `volatile`. */
  private mapped(name: string): string | undefined {
    const map = this.configuration.http.findLast(
      (each) => each.name === 'map' && isVariable(each.args[1], name),
    );
    const source = map?.args[0];
    if (!source) return undefined;
    if (++this.depth > MAX_DEPTH) {
      throw configError(map.place, `$${name} is made from itself`, 'Break the cycle of maps.');
    }
    const line = findMapLine(map, this.expand(source), (regex, text) => this.matches(regex, text));
    const value = line?.args[0] ? this.expand(line.args[0]) : '';
    this.depth -= 1;
    if (!hasMapOption(map, 'volatile')) this.values.set(name, value);
    return value;
  }

  /** A variable is empty if only a `set` or a regex that this request did not meet gives it a value. */
  private unset(name: string, place: Place): string {
    const all = everyDirective(this.configuration.http);
    const maker = all.find((each) => COMPUTING.test(each.name) && isMadeBy(each, name));
    if (maker) throw setByModule(maker, name);
    const group = new RegExp(`\\(\\?(?:P?<|')${name}[>']`, 'i');
    const isDeclaredBy = ({ name: first, args }: Section): boolean =>
      (/^set(?:_|$)|_set$/.test(first) && isVariable(args[0], name)) ||
      [first, ...args.map(({ text }) => text)].some((word) => group.test(word));
    if (all.some(isDeclaredBy)) return '';
    const what = `$${name}, which follows from neither the URL nor the headers`;
    throw cannotTell(place, what, varHint(name));
  }
}

export function variableName(word: Token | undefined): string {
  return word?.text.startsWith('$') ? word.text.slice(1).toLowerCase() : '';
}

function setByModule(directive: Section, name: string): SemelError {
  return cannotTell(directive.place, `$${name}, which ${directive.name} sets`, varHint(name));
}

function varHint(name: string): string {
  return `Give its value with --var ${name}=VALUE.`;
}

function isMadeBy({ name: directive, args }: Section, name: string): boolean {
  return isVariable(['geo', 'split_clients'].includes(directive) ? args.at(-1) : args[0], name);
}

function isVariable(word: Token | undefined, name: string): boolean {
  return variableName(word) === name;
}

function everyDirective(directives: Section[]): Section[] {
  return directives.flatMap((each) => [each, ...everyDirective(each.inside())]);
}

/** The line of a `map` block that gives the value: a name, else a regex, else the default. */
function findMapLine(
  map: Section,
  source: string,
  matches: (regex: Regex, subject: string) => boolean,
): Section | undefined {
  const hostnames = hasMapOption(map, 'hostnames');
  const subject = hostnames ? withoutFinalDot(source) : source;
  const lines = map.inside().filter(({ args }) => args.length > 0);
  const names = lines
    .filter(({ name }) => name !== 'default' && !name.startsWith('~'))
    .map((line) => ({ pattern: toBytes(line.name.replace(/^\\/, '')), place: line.place, line }));
  const lowerCase = asciiLowerCase(subject);
  const named = hostnames
    ? new HostMatcher(names).match(lowerCase)?.name
    : names.find(({ pattern }) => asciiLowerCase(pattern) === lowerCase);
  const isMatch = ({ name, place }: Section): boolean => {
    const [, modifier, regex = ''] = /^(~\*?)(.*)$/s.exec(name) ?? [];
    // nginx tries no regex on an empty text.
    return !!modifier && subject !== '' && matches(regexAfter(modifier, regex, place), subject);
  };
  return named?.line ?? lines.find(isMatch) ?? lines.find(({ name }) => name === 'default');
}

function hasMapOption(map: Section, option: 'hostnames' | 'volatile'): boolean {
  return map.inside().some(({ name, args }) => name === option && args.length === 0);
}
