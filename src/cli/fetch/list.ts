import { Flags } from '@oclif/core';
import { asSemelError, SemelError } from '../../errors.js';
import type { LineProblem } from '../../formats/text.js';
import type { ListItem } from '../../formats/url-list.js';
import { isHttpUrl } from '../../http/url.js';
import { originOf, readInput } from '../../client/input.js';
import { warn } from '../terminal.js';
import type { Item } from '../../client/fetch/items.js';

const MAX_IGNORED_KINDS_NAMED = 20;

export const listFlag = Flags.string({
  char: 'i',
  aliases: ['input'],
  multiple: true,
  multipleNonGreedy: true,
  helpValue: 'LIST',
  summary: "Read URLs from a list in wget's or aria2's format, CSV or TSV; - is standard input.",
});

/** The downloads in a list. A line that cannot be read is an item that only reports this. */
export async function* listedItems(path: string): AsyncGenerator<Item> {
  const origin = originOf(path);
  const said = new Set<string>();
  let isEmpty = true;
  try {
    if (isHttpUrl(path)) throw notAFile();
    const { parseUrlList } = await import('../../formats/url-list.js');
    for await (const listed of parseUrlList(readInput(path), origin)) {
      isEmpty = false;
      if ('problem' in listed) {
        yield { spec: {}, error: lineError(origin, listed) };
        continue;
      }
      for (const { line, what } of listed.ignored) {
        if (said.has(what) || said.size >= MAX_IGNORED_KINDS_NAMED) continue;
        said.add(what);
        warn(`${origin}, line ${line}: ${what} is ignored, here and below`);
      }
      yield { ...itemOf(listed), listedAt: `${origin}, line ${listed.line}` };
    }
    if (isEmpty) warn(`${origin} lists no URLs`);
  } catch (error) {
    yield { spec: {}, error: asSemelError(error) };
  }
}

/** A list chooses file names and gets the logins of -u and -H, so it must be a local file and not a URL. */
function notAFile(): SemelError {
  return new SemelError('usage', '-i takes a list on disk or standard input, not a URL', {
    hint: "For a list on a server, write `semel fetch URL -o - | semel fetch -i -`. For curl's -i, write -v.",
  });
}

export function lineError(origin: string, { line, problem }: LineProblem): SemelError {
  return new SemelError('bad-input', `${origin}, line ${line}: ${problem}`, {
    hint: 'Mend the line, or start it with # to leave it out.',
  });
}

function itemOf({ urls: [url, ...userMirrors], out, dir, checksum, headers }: ListItem): Item {
  const claims = checksum ? [{ ...checksum, author: 'user' } as const] : [];
  return { spec: { url, userMirrors, name: out, claims }, headers, directory: dir };
}
