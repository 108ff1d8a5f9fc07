import assert from 'node:assert/strict';
import { readFile } from 'node:fs/promises';
import http from 'node:http';
import { readEvents } from '../../src/client/events.js';
import { exchange } from '../../src/client/transport.js';
import type { FetchEvent } from '../../src/protocol/fetch.js';
import { digestHeader, KiB, MiB, seededBytes, seededRandom, sha256 } from '../support/bytes.js';
import { startMirror, type Mirror } from '../support/mirror.js';
import type { Behaviour } from '../support/mirror-file.js';
import { membersOf, zipOf } from '../support/versions.js';

export interface Target {
  socket: string;
  proxy: string | null;
}

/** One file, at a flaky origin, at a corrupt mirror, and behind a redirector that may choose either. */
export interface Published {
  content: Buffer;
  url: string;
  corrupt: string;
  button: string;
}

export interface Received {
  bytes: Buffer;
  complete: boolean;
}

/** Seeded fetches, ranges and proxy requests against faulty mirrors. Each checks the bytes that it gets. */
export class Workload {
  /** The digests of files that someone received whole. */
  readonly finished = new Set<string>();
  readonly random: (limit: number) => number;

  static async start(seed: number, pace?: number): Promise<Workload> {
    return new Workload(
      seed,
      pace,
      await Promise.all([startMirror(), startMirror(), startMirror()]),
    );
  }

  private constructor(
    private readonly seed: number,
    private readonly pace: number | undefined,
    readonly servers: Mirror[],
  ) {
    this.random = seededRandom(seed);
  }

  /** Replaces whatever had this name. */
  publish(name: string, version: number): Published {
    const [origin, corrupt, redirector] = this.servers;
    const content = name.endsWith('.zip')
      ? this.nextZip(version)
      : seededBytes(
          1 + this.random([4 * KiB, 300 * KiB, 3 * MiB][this.random(3)]),
          `${this.seed} ${name} ${version}`,
        );
    const flaky = (): Behaviour => ({
      pace: this.pace,
      cutAfter: this.random(3) === 0 ? 50 * KiB + this.random(MiB) : undefined,
    });
    const urls = [
      origin.serve(name, content, flaky),
      corrupt.serve(name, content, { pace: this.pace, flip: this.random(content.length) }),
    ];
    const button = redirector.redirect(name, urls.toReversed(), { Digest: digestHeader(content) });
    return { content, url: urls[0], corrupt: urls[1], button };
  }

  /** Mostly the last version's members. Now and then one has changed under its old CRC. */
  private nextZip(version: number): Buffer {
    const zip = zipOf(membersOf(`${this.seed}.${version}`, { changeEvery: 4 }), { time: version });
    if (this.random(4) === 0) zip[this.random(MiB)] ^= 1;
    return zip;
  }

  /** Returns whether it ran to its end. Wrong bytes fail the test either way. */
  async useAtRandom(target: Target, file: Published): Promise<boolean> {
    const { content, url, corrupt, button } = file;
    const first = this.random(content.length);
    const last = first + this.random(content.length - first);
    const claims = [{ algorithm: 'sha-256', hex: sha256(content), author: 'user' }];
    const uses = [
      () => ask(target, '/v1/fetch', { url, deliver: 'file' }),
      () => ask(target, '/v1/fetch', { url, deliver: 'stream' }),
      () => ask(target, '/v1/fetch', { url: button, deliver: 'file' }),
      () => ask(target, '/v1/fetch', { url: corrupt, userMirrors: [url], claims, deliver: 'file' }),
      () => viaProxy(target, url, {}),
      () => ask(target, '/v1/ranges', { url, ranges: [`${first}-${last}`], deliver: 'stream' }),
      () => viaProxy(target, url, { Range: `bytes=${first}-${last}` }),
    ];
    const choice = this.random(uses.length);
    const isRange = choice >= uses.length - 2;
    const { bytes, complete } = await uses[choice]();
    const expected = isRange ? content.subarray(first, last + 1) : content;
    assert.ok(
      bytes.equals(complete ? expected : expected.subarray(0, bytes.length)),
      `use ${choice} of ${url} gave wrong bytes`,
    );
    if (complete && !isRange) this.finished.add(sha256(content));
    return complete;
  }
}

export async function ask({ socket }: Target, path: string, body: object): Promise<Received> {
  const chunks: Buffer[] = [];
  try {
    for await (const event of readEvents<FetchEvent>(exchange(socket, path, body))) {
      if (event.type === 'data') chunks.push(event.bytes);
      if (event.type === 'blob') chunks.push(await readFile(event.path));
      if (event.type === 'done') return { bytes: Buffer.concat(chunks), complete: true };
    }
  } catch (error) {
    if (error.code !== 'daemon') throw error;
  }
  return { bytes: Buffer.concat(chunks), complete: false };
}

function viaProxy(
  { proxy }: Target,
  url: string,
  headers: http.OutgoingHttpHeaders,
): Promise<Received> {
  return new Promise((resolve) => {
    const request = http.get(
      `http://${proxy}`,
      { path: url, headers, agent: false },
      (response) => {
        const chunks: Buffer[] = [];
        const isFile = response.statusCode! < 300;
        response.on('data', (chunk) => isFile && chunks.push(chunk)).on('error', () => undefined);
        response.on('close', () =>
          resolve({ bytes: Buffer.concat(chunks), complete: isFile && response.complete }),
        );
      },
    );
    request.on('error', () => resolve({ bytes: Buffer.alloc(0), complete: false }));
  });
}
