import { SemelError } from '../../errors.js';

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
