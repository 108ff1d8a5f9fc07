import { Unreadable } from './lock-format.js';

/** Package managers write none, and each may stand for the whole of a large file. */
const MAX_ALIASES = 10;

/** Each library is loaded by the first file that needs it. */

export async function parseJson(text: string): Promise<unknown> {
  try {
    return JSON.parse(text);
  } catch {
    // V8 does not always say where.
    const { visit, printParseErrorCode } = await import('jsonc-parser');
    visit(
      text,
      {
        onError(code, _offset, _length, line) {
          const words = printParseErrorCode(code).replace(/\B[A-Z]/g, ' $&');
          throw new Unreadable(`it is not JSON: ${words.toLowerCase()}`, line + 1);
        },
      },
      { disallowComments: true },
    );
    throw new Unreadable('it is not JSON', 1);
  }
}

export async function parseToml(text: string): Promise<unknown> {
  const { parse, TomlError } = await import('smol-toml');
  try {
    return parse(text);
  } catch (error) {
    if (!(error instanceof TomlError)) throw error;
    const reason = error.message.replace(/^Invalid TOML document: |\n.*/gs, '');
    throw new Unreadable(`it is not TOML: ${reason}`, error.line);
  }
}

/** Its documents, in which every scalar is a string. */
export async function parseYaml(text: string): Promise<unknown[]> {
  const { loadAll, FAILSAFE_SCHEMA, YAMLException } = await import('js-yaml');
  try {
    return loadAll(text, { schema: FAILSAFE_SCHEMA, maxAliases: MAX_ALIASES });
  } catch (error) {
    if (!(error instanceof YAMLException)) throw error;
    throw new Unreadable(`it is not YAML: ${error.reason}`, (error.mark?.line ?? 0) + 1);
  }
}
