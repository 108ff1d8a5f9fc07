import { quoted } from '../../formats/printable.js';
import type { ServerName } from '../names/matcher.js';
import { configError, readAt, type Place } from '../place.js';
import { argumentsOf, parseDirectives, type Directive } from './directives.js';

const MAX_INCLUDE_DEPTH = 32;
const MAX_INCLUDED_FILES = 200_000;

/** The machine that a configuration is on. Its methods throw SemelError. */
export interface ConfSource {
  /** What `server_name $hostname` stands for. */
  hostname: string;
  read(path: string): string;
  /** The paths that the argument of an `include` names, in order. */
  expand(pattern: string): string[];
}

export interface ServerBlock {
  place: Place;
  names: ServerName[];
  listens: Directive[];
}

/** A directive, and the chain of files that led to it. */
type Reached = Directive & { files: string[] };

/** The HTTP servers of a whole nginx.conf, or of a file that is meant to be included in `http`. */
export function readServers(path: string, source: ConfSource): ServerBlock[] {
  let includedFiles = 0;
  const count = { words: 0 };

  function* withIncludes(directives: Directive[], files: string[]): Generator<Reached> {
    for (const directive of directives) {
      if (directive.name !== 'include') yield { ...directive, files };
      else yield* included(directive, files);
    }
  }

  function* included(include: Directive, files: string[]): Generator<Reached> {
    const { place } = include;
    const [pattern = '', ...surplus] = argumentsOf(include).map(({ text }) => text);
    if (surplus.length > 0) throw configError(place, 'include takes one path', 'Is a ; missing?');
    for (const file of readAt(place, () => source.expand(pattern))) {
      const hint = 'Look for files that include each other.';
      if (files.includes(file)) throw configError(place, `${quoted(file)} includes itself`, hint);
      if (files.length > MAX_INCLUDE_DEPTH || ++includedFiles > MAX_INCLUDED_FILES) {
        const limits = `${MAX_INCLUDE_DEPTH} levels or ${MAX_INCLUDED_FILES} files`;
        throw configError(place, `the includes go past ${limits}`, hint);
      }
      const text = readAt(place, () => source.read(file));
      yield* withIncludes(parseDirectives(text, file, count), [...files, file]);
    }
  }

  function inside({ block = [], files }: Reached): Reached[] {
    return [...withIncludes(block, files)];
  }

  function serverBlock(server: Reached): ServerBlock {
    const directives = inside(server);
    const names = directives
      .filter(({ name }) => name === 'server_name')
      .flatMap(argumentsOf)
      .map(({ text, place }) => ({
        pattern: text.replace(/^\$hostname$/i, source.hostname),
        place,
      }));
    const listens = directives.filter(({ name }) => name === 'listen');
    return { place: server.place, names, listens };
  }

  return [...withIncludes(parseDirectives(source.read(path), path, count), [path])]
    .flatMap((directive) => (directive.name === 'http' ? inside(directive) : [directive]))
    .filter(({ name, block }) => name === 'server' && block)
    .map(serverBlock);
}
