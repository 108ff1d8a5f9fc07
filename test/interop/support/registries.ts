import { execFileSync, spawn } from 'node:child_process';
import { gzipSync } from 'node:zlib';
import { digestOf, sha256 } from '../../support/bytes.js';
import { tempDir } from '../../support/cleanup.js';
import type { Mirror } from '../../support/mirror.js';
import { writeTree } from './packages.js';

export const NPM_FLAGS =
  '--no-audit --no-fund --no-update-notifier --ignore-scripts --fetch-retries=0 --loglevel=error';
export const IMMUTABLE = { 'Cache-Control': 'public, immutable, max-age=31557600' };

/** What `command` prints in a directory of these files. */
async function packed(files: Record<string, Buffer | string>, command: string): Promise<Buffer> {
  const cwd = await tempDir();
  await writeTree(cwd, files);
  return execFileSync('sh', ['-c', command], { cwd, maxBuffer: 2 ** 26 });
}

export function npmTarball(name: string, payload: Buffer): Promise<Buffer> {
  const manifest = JSON.stringify({ name, version: '1.0.0' });
  return packed(
    { 'package/package.json': manifest, 'package/payload': payload },
    'tar -cz package',
  );
}

export function integrityOf(tarball: Buffer): string {
  return `sha512-${digestOf(tarball, 'sha512', 'base64')}`;
}

/** The package `sample`, whose packument is compressed for whoever accepts that. */
export async function publishOnNpm(registry: Mirror, payload: Buffer) {
  const [path, tarball] = ['/sample/-/sample-1.0.0.tgz', await npmTarball('sample', payload)];
  const url = registry.serve(path, tarball, { headers: IMMUTABLE });
  const release = {
    name: 'sample',
    version: '1.0.0',
    description: 'A sample. '.repeat(10_000),
    dist: { tarball: url, integrity: integrityOf(tarball) },
  };
  const packument = JSON.stringify({
    name: 'sample',
    'dist-tags': { latest: '1.0.0' },
    versions: { '1.0.0': release },
  });
  registry.handle('/sample', ({ headers }, response) => {
    const takesGzip = /gzip/.test(headers['accept-encoding'] ?? '');
    response.setHeader('Content-Type', 'application/json').setHeader('Vary', 'Accept-Encoding');
    if (takesGzip) response.setHeader('Content-Encoding', 'gzip');
    response.end(takesGzip ? gzipSync(packument) : packument);
  });
  return { path, tarball, packument };
}

export const WHEEL = 'sample-1.0-py3-none-any.whl';

export function wheelOf(payload: Buffer, name = 'sample'): Promise<Buffer> {
  const info = `${name}-1.0.dist-info`;
  const files = {
    [`${name}/payload`]: payload,
    [`${info}/METADATA`]: `Metadata-Version: 2.1\nName: ${name}\nVersion: 1.0\n`,
    [`${info}/WHEEL`]: 'Wheel-Version: 1.0\nRoot-Is-Purelib: true\nTag: py3-none-any\n',
    [`${info}/RECORD`]: '',
  };
  return packed(files, `python3 -m zipfile -c made.zip ${name} ${info} && cat made.zip`);
}

/** The project `sample`, whose wheel and its metadata lie on another server. */
export async function publishOnPypi(
  index: Mirror,
  files: Mirror,
  payload: Buffer,
): Promise<Buffer> {
  const [wheel, metadata] = [
    await wheelOf(payload),
    Buffer.from('Metadata-Version: 2.1\nName: sample\nVersion: 1.0\n'),
  ];
  files.serve(`/${WHEEL}.metadata`, metadata, { headers: IMMUTABLE });
  const href = `${files.serve(`/${WHEEL}`, wheel)}#sha256=${sha256(wheel)}`;
  const page = `<!DOCTYPE html><a href="${href}" data-dist-info-metadata="sha256=${sha256(metadata)}">${WHEEL}</a>`;
  index.serve('/simple/sample/', Buffer.from(page), { headers: { 'Content-Type': 'text/html' } });
  return wheel;
}

export function crateOf(payload: Buffer): Promise<Buffer> {
  const files = {
    'sample-1.0.0/Cargo.toml': '[package]\nname = "sample"\nversion = "1.0.0"\n',
    'sample-1.0.0/src/lib.rs': '',
    'sample-1.0.0/payload': payload,
  };
  return packed(files, 'tar -cz sample-1.0.0');
}

/** The image `sample:1`. Each token is new, and each blob is a redirect to a newly signed URL of `store`. */
export function publishImage(registry: Mirror, store: Mirror, layer: Buffer): void {
  const rootfs = { type: 'layers', diff_ids: [`sha256:${sha256(layer)}`] };
  const config = Buffer.from(JSON.stringify({ architecture: 'amd64', os: 'linux', rootfs }));
  const descriptor = (kind: string, blob: Buffer) => ({
    mediaType: `application/vnd.oci.image.${kind}`,
    digest: `sha256:${sha256(blob)}`,
    size: blob.length,
  });
  const mediaType = 'application/vnd.oci.image.manifest.v1+json';
  const manifest = JSON.stringify({
    schemaVersion: 2,
    mediaType,
    config: descriptor('config.v1+json', config),
    layers: [descriptor('layer.v1.tar', layer)],
  });
  for (const blob of [config, layer]) store.serve(`/${sha256(blob)}`, blob);

  registry.handle('/token', (_, response, count) => response.end(`{"token":"dummy-${count}"}`));
  registry.handle('*', ({ url = '', headers }, response) => {
    const [, hex] = url.split('/blobs/sha256:');
    const challenge = `Bearer realm="${registry.url('/token')}",service="sample"`;
    const signed = store.url(`/${hex}?signature=${registry.requests.length}`);
    if (!headers.authorization) response.writeHead(401, { 'WWW-Authenticate': challenge }).end();
    else if (hex) response.writeHead(307, { Location: signed }).end();
    else if (url.endsWith('/manifests/1'))
      response.writeHead(200, { 'Content-Type': mediaType }).end(manifest);
    else response.writeHead(url === '/v2/' ? 200 : 404).end();
  });
}

/** Git's smart protocol, for the repository in this directory. */
export function serveGit(server: Mirror, directory: string): string {
  server.handle('*', (request, response) => {
    const isListing = request.method === 'GET';
    const flags = ['--stateless-rpc', ...(isListing ? ['--advertise-refs'] : [])];
    const git = spawn('git', ['upload-pack', ...flags, directory]);
    const kind = isListing ? 'advertisement' : 'result';
    response.writeHead(200, { 'Content-Type': `application/x-git-upload-pack-${kind}` });
    if (isListing) response.write('001e# service=git-upload-pack\n0000');
    request.pipe(git.stdin.on('error', () => undefined));
    git.stdout.pipe(response);
  });
  return server.url('/sample.git');
}
