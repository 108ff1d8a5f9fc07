import { userInfo } from 'node:os';
import { gzipSync } from 'node:zlib';
import { digestHeader, KiB, MiB, seededBytes, sha256 } from '../../support/bytes.js';
import type { Sandbox } from '../../support/cli.js';
import { meta4 } from '../../support/metalink.js';
import type { Mirror } from '../../support/mirror.js';
import { aptTree, IN_RELEASE, publishFiles, type Tree } from '../../support/repository.js';
import { pgpSigner, type PgpSigner } from '../../support/signing.js';
import { membersOf, zipOf } from '../../support/versions.js';
import { writeTree } from './packages.js';
import { integrityOf, publishOnNpm } from './registries.js';
import { Sites } from './sites.js';

/** The servers that the manual's examples speak of, and the files of its reader. */
export interface ExampleOrg {
  sites: Sites;
  /** What each server has sent, by its own count. */
  servers: Record<'us' | 'registry' | 'deb', Mirror>;
  env: NodeJS.ProcessEnv;
}

const DISK = seededBytes(48 * MiB, 'disk');
const TOOL = seededBytes(3 * MiB, 'tool');

export async function startExampleOrg(sandbox: Sandbox): Promise<ExampleOrg> {
  const [sites, signer] = [await Sites.start(), await pgpSigner()];
  const [www, eu, us] = [await sites.add('www'), await sites.add('eu'), await sites.add('us')];
  const [registry, deb] = [await sites.add('registry'), await sites.addPlain('deb')];

  const disks = [eu, us].map((mirror) => mirror.serve('/pub/disk.iso', DISK));
  www.redirect('/disk.iso', disks, { Digest: digestHeader(DISK) });
  www.serve(
    '/disk.iso.meta4',
    Buffer.from(String(meta4(DISK, disks)).replace('f.iso', 'disk.iso')),
  );
  for (const version of ['1.0', '1.1']) {
    const sdk = zipOf(membersOf(version, { count: 100, size: 300_000 }));
    www.serve(`/sdk-${version}.zip`, sdk, { headers: { Digest: digestHeader(sdk) } });
  }
  const sums = `${sha256(TOOL)}  tool.tar.gz\n`;
  www.serve('/v2/tool.tar.gz', TOOL);
  www.serve('/v2/SHA256SUMS', Buffer.from(sums));
  www.serve('/v2/SHA256SUMS.asc', await signer.sign(sums));
  publishFiles(deb, '/debian/', await debian(signer));

  await writeTree(sandbox.workDir, {
    ...(await npmProject(registry)),
    'release.asc': signer.publicKey,
    'archive.asc': signer.publicKey,
  });
  const env = { ...sites.env, ...(await clientSettings(sandbox, registry)) };
  return { sites, servers: { us, registry, deb }, env };
}

async function debian(signer: PgpSigner): Promise<Tree> {
  const packages: Tree = {};
  const stanzas = ['hello', 'sample'].map((name) => {
    const [path, bytes] = [`pool/main/${name}_1.0_amd64.deb`, seededBytes(600 * KiB, name)];
    packages[path] = bytes;
    return `Package: ${name}\nVersion: 1.0\nArchitecture: amd64\nFilename: ${path}\nSize: ${bytes.length}\nSHA256: ${sha256(bytes)}\n`;
  });
  const index = Buffer.from(stanzas.join('\n'));
  const indexes = { 'main/binary-amd64/Packages.gz': gzipSync(index) };
  const fields = `Date: ${new Date().toUTCString()}\nArchitectures: amd64\nComponents: main\n`;
  const tree = aptTree(packages, { 'main/binary-amd64/Packages': index, ...indexes }, fields);
  return { ...tree, [IN_RELEASE]: await signer.clearSign(String(tree[IN_RELEASE])) };
}

async function npmProject(registry: Mirror): Promise<Record<string, string>> {
  const { path, tarball } = await publishOnNpm(registry, seededBytes(10 * MiB, 'npm'));
  const project = { dependencies: { sample: '1.0.0' } };
  const sample = {
    version: '1.0.0',
    resolved: registry.url(path),
    integrity: integrityOf(tarball),
  };
  const packages = { '': project, 'node_modules/sample': sample };
  return {
    'package.json': JSON.stringify(project),
    'package-lock.json': JSON.stringify({ lockfileVersion: 3, packages }),
  };
}

/** npm and apt know only these servers, and apt has a root of its own. */
async function clientSettings({ root }: Sandbox, registry: Mirror): Promise<NodeJS.ProcessEnv> {
  await writeTree(root, {
    '.npmrc': `registry=${registry.origin}\naudit=false\nfund=false\nupdate-notifier=false\n`,
    'apt.conf': `Dir "${root}/"; Dir::State::status "${root}/status"; APT::Architecture "amd64";
      APT::Architectures { "amd64"; }; APT::Sandbox::User "${userInfo().username}";`,
    'etc/apt/sources.list': `deb [signed-by=${root}/work/archive.asc] http://deb.example.org/debian stable main\n`,
    'etc/apt/apt.conf.d/.keep': '',
    'etc/apt/preferences.d/.keep': '',
    'var/lib/apt/lists/partial/.keep': '',
    'var/cache/apt/archives/partial/.keep': '',
    status: '',
  });
  return { APT_CONFIG: `${root}/apt.conf` };
}
