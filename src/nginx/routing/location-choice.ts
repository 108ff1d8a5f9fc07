import { toBytes } from '../bytes.js';
import type { Section } from '../conf/servers.js';
import { configError, hasNoKey } from '../place.js';
import { regexAfter, type Regex } from './regex.js';

const REDIRECTING = /^(?:proxy|fastcgi|uwsgi|scgi|memcached|grpc)_pass$/;

export interface Location {
  section: Section;
  modifier: '' | '=' | '^~' | '~' | '~*' | '@';
  /** The prefix or the regex. That of a named location begins with `@`. */
  pattern: string;
}

interface Found {
  /** From the outermost to the innermost. */
  nested: Location[];
  /** An exact match or a regex ends the search at every level. */
  isFinal: boolean;
}

/**
 * The longest prefix is searched within first. Unless that settles it, or it is marked `^~`, the
 * regexes beside it are then tried in order.
 */
export function findLocation(
  directives: Section[],
  uri: string,
  matches: (regex: Regex) => boolean,
): Found {
  const locations = locationsIn(directives);
  const exact = locations.find((each) => each.modifier === '=' && toBytes(each.pattern) === uri);
  if (exact) return { nested: [exact], isFinal: true };

  const within = (location: Location): Found => {
    const { nested, isFinal } = findLocation(location.section.inside(), uri, matches);
    return { nested: [location, ...nested], isFinal };
  };
  const prefix = longestPrefix(locations, uri);
  if (toBytes(prefix?.pattern ?? '') !== uri) assertNoSlashRedirect(locations, uri);
  const found = prefix ? within(prefix) : { nested: [], isFinal: false };
  if (found.isFinal || prefix?.modifier === '^~') return found;

  const regex = locations.find(
    ({ modifier, pattern, section }) =>
      modifier.startsWith('~') && matches(regexAfter(modifier, pattern, section.place)),
  );
  return regex ? { ...within(regex), isFinal: true } : found;
}

export function locationsIn(directives: Section[]): Location[] {
  return directives.filter(({ name }) => name === 'location').map(parseLocation);
}

function longestPrefix(locations: Location[], uri: string): Location | undefined {
  return locations
    .filter(({ modifier }) => modifier === '' || modifier === '^~')
    .filter(({ pattern }) => uri.startsWith(toBytes(pattern)))
    .sort((one, other) => other.pattern.length - one.pattern.length)[0];
}

function assertNoSlashRedirect(locations: Location[], uri: string): void {
  const target = locations.find(
    ({ modifier, pattern, section }) =>
      !modifier.startsWith('~') &&
      toBytes(pattern) === `${uri}/` &&
      section.inside().some(({ name }) => REDIRECTING.test(name)),
  );
  if (target) throw hasNoKey(target.section.place, 'nginx redirects to the path with a final /');
}

function parseLocation(section: Section): Location {
  const words = section.args.map(({ text }) => text);
  // All modifiers but ^~ may also be written without a space after them.
  const [modifier, pattern, surplus] =
    words.length === 1 ? (/^(=|~\*?|)(.*)$/s.exec(words.join())?.slice(1) ?? []) : words;
  if (pattern !== undefined && surplus === undefined && section.block) {
    if (modifier === '') return { section, modifier: pattern[0] === '@' ? '@' : '', pattern };
    if (modifier === '=' || modifier === '^~' || modifier === '~' || modifier === '~*') {
      return { section, modifier, pattern };
    }
  }
  const hint = 'Write location [= | ^~ | ~ | ~*] PATH { … }.';
  throw configError(section.place, 'this location is not valid', hint);
}
