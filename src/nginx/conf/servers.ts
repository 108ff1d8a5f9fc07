import { quoted } from '../../formats/printable.js';
import type { ServerName } from '../names/matcher.js';
import { configError, readAt, type Place } from '../place.js';
import { argumentsOf, parseDirectives, wordsOf, type Directive } from './directives.js';

export interface ServerBlock {
  place: Place;
  names: ServerName[];
  directives: Section[];
}

export interface Configuration {
  hostname: string;
  /** What is in the `http` block. */
  http: Section[];
  servers: ServerBlock[];
}

export function readConfiguration(path: string, source: ConfSource): Configuration {
  const { hostname } = source;
  const http = readHttpBlock(path, source);
  const servers = http
    .filter(({ name, block }) => name === 'server' && block)
    .map((server) => serverBlock(server, hostname));
  return { hostname, http, servers };
}

function serverBlock(server: Section, hostname: string): ServerBlock {
  const directives = server.inside();
  const names = directives
    .filter(({ name }) => name === 'server_name')
    .flatMap(argumentsOf)
    .map(({ text, place }) => ({ pattern: text.replace(/^\$hostname$/i, hostname), place }));
  return { place: server.place, names, directives };
}

const MAX_INCLUDE_DEPTH = 32;
const MAX_INCLUDED_FILES = 200_000;

/** The machine that a configuration is on. Its methods throw SemelError. */
export interface ConfSource {
  /** What `$hostname` stands for. */
  hostname: string;
  read(path: string): string;
  /** The paths that the argument of an `include` names, in order. */
  expand(pattern: string): string[];
}

/** A directive whose block has its includes filled in. */
export interface Section extends Directive {
  /** Files are read on first use, so one that is missing from another block does no harm. */
  inside(): Section[];
}

/** What is in the `http` block of an nginx.conf, or in a file that is meant to be included there. */
function readHttpBlock(path: string, source: ConfSource): Section[] {
  let includedFiles = 0;
  const count = { words: 0 };

  /** `files` is the chain of includes that led here. */
  function withIncludes(directives: Directive[], files: string[]): Section[] {
    return directives.flatMap((directive) => {
      if (directive.name === 'include') return included(directive, files);
      let inside: Section[] | undefined;
      return {
        ...directive,
        inside: () => (inside ??= withIncludes(directive.block ?? [], files)),
      };
    });
  }

  function included(include: Directive, files: string[]): Section[] {
    const { place } = include;
    const [pattern = '', ...surplus] = wordsOf(include);
    if (surplus.length > 0) throw configError(place, 'include takes one path', 'Is a ; missing?');
    return readAt(place, () => source.expand(pattern)).flatMap((file) => {
      const hint = 'Look for files that include each other.';
      if (files.includes(file)) throw configError(place, `${quoted(file)} includes itself`, hint);
      if (files.length > MAX_INCLUDE_DEPTH || ++includedFiles > MAX_INCLUDED_FILES) {
        const limits = `${MAX_INCLUDE_DEPTH} levels or ${MAX_INCLUDED_FILES} files`;
        throw configError(place, `the includes go past ${limits}`, hint);
      }
      const text = readAt(place, () => source.read(file));
      return withIncludes(parseDirectives(text, file, count), [...files, file]);
    });
  }

  const top = withIncludes(parseDirectives(source.read(path), path, count), [path]);
  return top.find(({ name }) => name === 'http')?.inside() ?? top;
}
