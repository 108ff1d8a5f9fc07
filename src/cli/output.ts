import { streamSink, type Sink } from '../client/output/sink.js';
import { SemelError } from '../errors.js';

const STANDARD_OUTPUT = ['-', '/dev/stdout', '/dev/fd/1'];

/** What `-o` names. Standard output carries either the bytes or the JSON. */
export function readOutputFlag(
  output: string | undefined,
  json: boolean,
): string | Sink | undefined {
  if (output === '') {
    throw new SemelError('usage', '-o needs a file name', {
      hint: 'Use -o - for standard output.',
    });
  }
  if (output === undefined || !STANDARD_OUTPUT.includes(output)) return output;
  if (!json)
    return process.stdout.isTTY ? textOnly(streamSink(process.stdout)) : streamSink(process.stdout);
  throw new SemelError('usage', '--json and -o - both need standard output', {
    hint: 'Write the bytes to a file, or leave out --json.',
  });
}

/** Control characters could garble the terminal, or be run as escape sequences. */
export function textOnly(sink: Sink): Sink {
  return {
    ...sink,
    async write(bytes) {
      if (bytes.some((byte) => byte < 0x20 && (byte < 0x09 || byte > 0x0d))) {
        throw new SemelError('usage', 'this is not text, and would garble the terminal', {
          hint: 'Write it to a file with -o FILE, or pipe it into another command.',
        });
      }
      await sink.write(bytes);
    },
  };
}
