import type { Alternate, FileDescription } from '../description.js';
import { pathProblem } from '../file-name.js';
import { quoted } from '../printable.js';
import { isGarbled, NOT_UTF8 } from '../text.js';
import { childrenNamed, type XmlElement } from '../xml.js';
import { readDigests, readPieces } from './hashes.js';
import { readMirrors } from './mirrors.js';
import type { Refuse } from './refusal.js';

const MIRROR_MANAGER = /^\{(https?:\/\/fedorahosted\.org\/mirrormanager|mm0)\}alternates?$/;

export function describeFile(element: XmlElement, refuse: Refuse): FileDescription {
  const name = element.attributes.name?.trim() ?? '';
  const problem = name === '' ? 'a file has no name' : pathProblem(name);
  if (problem) throw refuse(problem, element.line);
  const file = withoutWrappers(element);
  const urls = childrenNamed(file, 'url').map(({ text }) => text);
  if ([name, ...urls].some(isGarbled)) throw refuse(NOT_UTF8, element.line);
  const version = readVersion(file, refuse);
  const pieces = readPieces(file, version.size);
  const alternates = mirrorManagerChildren(file)
    .flatMap(mirrorManagerChildren)
    .map((alternate) => readVersion(withoutWrappers(alternate), refuse))
    .filter(({ digests }) => digests.length > 0);
  // Version 3 allows several. Their media types are not needed to tell what they are.
  const signature = childrenNamed(file, 'signature')
    .map(({ text }) => text)
    .join('\n');
  return {
    name,
    ...version,
    ...(pieces && { pieces }),
    ...(signature && { signature }),
    alternates,
    ...readMirrors(file, refuse),
  };
}

/** Version 3 wraps what version 4 puts directly in `file`; otherwise the two can be read alike. */
function withoutWrappers(element: XmlElement): XmlElement {
  const children = element.children.flatMap((child) =>
    ['verification', 'resources'].includes(child.name) ? child.children : child,
  );
  return { ...element, children };
}

function mirrorManagerChildren(element: XmlElement): XmlElement[] {
  return element.children.filter((child) => MIRROR_MANAGER.test(child.name));
}

function readVersion(element: XmlElement, refuse: Refuse): Alternate {
  let size: number | undefined;
  for (const { text, line } of childrenNamed(element, 'size')) {
    if (text === '') continue;
    if (!/^\d+$/.test(text) || !Number.isSafeInteger(Number(text))) {
      throw refuse(`the size ${quoted(text)} is not a possible number of bytes`, line);
    }
    if (size !== undefined && size !== Number(text)) throw refuse('a file has two sizes', line);
    size = Number(text);
  }
  return { ...(size !== undefined && { size }), digests: readDigests(element, refuse) };
}
