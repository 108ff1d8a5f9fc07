import { parse, TomlError } from 'smol-toml';
import * as v from 'valibot';
import { orNothing, SemelError } from '../../errors.js';
import { printable } from '../../formats/printable.js';
import { configError, type Place } from '../../nginx/place.js';
import { ConfigSchema, type Config } from './schema.js';
import { TomlLines, type TomlPath } from './toml-lines.js';

const MAX_NESTING = 16;
const SYNTAX_HINT = `Put text in quotes, as in max_size = "20g", and a regex in 'single quotes'.`;

/** A config.toml whose every value has been checked by itself. */
export interface ConfigDocument {
  config: Config;
  placeOf: (...path: TomlPath) => Place;
}

export function readDocument(text: string, file: string): ConfigDocument {
  const result = v.safeParse(ConfigSchema, parseToml(text, file));
  const lines = new TomlLines(text);
  const placeOf = (...path: TomlPath): Place => ({ file, line: lines.lineOf(path) });
  if (result.success) return { config: result.output, placeOf };

  // A misspelt key also leaves the right one missing, which says less.
  const issue = result.issues.find(({ expected }) => expected === 'never') ?? result.issues[0];
  const path = issue.path?.map(({ key }) => key) ?? [];
  const name = printable(path.filter((key) => typeof key === 'string').join('.'));
  const place = placeOf(...path);
  throw issue.input instanceof SemelError
    ? configError(place, `${name}: ${issue.input.message}`, issue.input.hint)
    : configError(place, `${name} ${issue.message}`, 'docs/configuration.md lists every key.');
}

export function canAppendRule(text: string): boolean {
  return orNothing(() => parse(`${text}\n[[rule]]`, { maxDepth: MAX_NESTING })) !== undefined;
}

function parseToml(text: string, file: string): unknown {
  try {
    return parse(text, { maxDepth: MAX_NESTING });
  } catch (error) {
    if (!(error instanceof TomlError)) throw error;
    // The rest of the message quotes the file, which may hold a password.
    const [reason = ''] = error.message.replace('Invalid TOML document: ', '').split('\n');
    const problem = `not valid TOML at column ${error.column}: ${lookalikeAt(text, error) ?? reason}`;
    throw configError({ file, line: error.line }, problem, SYNTAX_HINT);
  }
}

/** Text pasted from a page brings no-break spaces and curly quotes, which look right in an editor. */
function lookalikeAt(text: string, { line, column }: TomlError): string | undefined {
  const character = text.split('\n')[line - 1]?.charAt(column - 1) ?? '';
  if (!/[^\P{White_Space} \t]|[\p{Cf}\p{Pi}\p{Pf}]/u.test(character)) return undefined;
  const code = character.charCodeAt(0).toString(16).toUpperCase().padStart(4, '0');
  return `U+${code} is not a plain space or quote`;
}
