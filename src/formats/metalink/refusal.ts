import { SemelError } from '../../errors.js';
import { printable } from '../printable.js';

export type Refuse = (problem: string, line?: number) => SemelError;

export function refusalOf(origin: string): Refuse {
  return (problem, line) => {
    const place = line === undefined ? '' : `line ${line}: `;
    return new SemelError(
      'bad-metalink',
      `${origin} is not a usable Metalink: ${place}${problem}`,
      {
        hint: "Get the document again from its publisher, or fetch the file's own URL.",
      },
    );
  };
}

export function noMirrors(name: string, skippedSchemes: readonly string[]): SemelError {
  const only = skippedSchemes.length > 0 ? `, only ${printable(skippedSchemes.join(', '))}` : '';
  return new SemelError('no-source', `${name} has no http or https mirror${only}`, {
    hint: 'Give one with --mirror URL.',
  });
}
