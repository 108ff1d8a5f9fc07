import { hostname } from 'node:os';
import { dirname, isAbsolute, join, normalize } from 'node:path';
import { SemelError } from '../../errors.js';
import { quoted } from '../../formats/printable.js';
import { decodeText } from '../../formats/text.js';
import { formatSize } from '../../formats/units.js';
import {
  readConfiguration,
  type Configuration,
  type ConfSource,
} from '../../nginx/conf/servers.js';
import { inputError, readStart } from '../../client/input.js';

/** The limit for the main file and all its includes together. */
const MAX_CONF_BYTES = 64 * 1024 * 1024;
/** nginx has the C library's patterns: `*`, `?` and `[…]`. */
const GLOB_OPTIONS = { braceExpansion: false, extglob: false, globstar: false };

export async function loadConfiguration(path: string): Promise<Configuration> {
  const { default: glob } = await import('fast-glob');
  // As in nginx, every relative include starts from the main file's directory.
  const prefix = dirname(path);
  const locate = (file: string): string =>
    isAbsolute(file) ? normalize(file) : join(prefix, file);
  let bytesLeft = MAX_CONF_BYTES;

  const source: ConfSource = {
    hostname: hostname(),
    read(file) {
      const bytes = readStart(file, bytesLeft + 1);
      bytesLeft -= bytes.length;
      if (bytesLeft >= 0) return decodeText(bytes);
      const message = `${quoted(file)} takes the configuration over ${formatSize(MAX_CONF_BYTES)}`;
      throw new SemelError('bad-config', message, { hint: 'Check that it is the right file.' });
    },
    expand(pattern) {
      if (!/[*?[]/.test(pattern)) return [locate(pattern)];
      const escaped = pattern.replace(/[(){}|]|^!/g, '\\$&');
      try {
        return glob
          .sync(escaped, { ...GLOB_OPTIONS, cwd: prefix })
          .sort()
          .map(locate);
      } catch (error) {
        throw inputError(locate(pattern), error);
      }
    },
  };

  const configuration = readConfiguration(normalize(path), source);
  if (configuration.servers.length > 0) return configuration;
  throw new SemelError('bad-config', `${quoted(path)} has no HTTP server block`, {
    hint: 'Name nginx.conf, or a file of server blocks.',
  });
}
