import assert from 'node:assert/strict';
import { writeFile } from 'node:fs/promises';
import { Authority } from '../../src/daemon/proxy/tls/authority.js';
import { trustStoreOf } from '../../src/formats/java-key-store.js';
import type { AuthorityResult } from '../../src/protocol/daemon.js';
import { KiB, seededBytes } from '../support/bytes.js';
import { useSandbox } from '../support/cli.js';
import { startProxy } from '../support/proxy.js';
import { sh } from './support/packages.js';
import { publishImage } from './support/registries.js';
import { Sites } from './support/sites.js';

const JAVA_CLIENT = `class Get { public static void main(String[] args) throws Exception {
  new java.net.URL(args[0]).openStream().read(); } }`;

describe('the authority of decrypt = true, for OpenSSL, GnuTLS, Go and Java', function () {
  this.timeout(180_000);
  const sandbox = useSandbox();

  for (const start of ['a new authority', 'one that kept its root key']) {
    it(`stays good from ${start} on, when a host is added`, async () => {
      const sites = await Sites.start();
      const [site, store] = [await sites.add('registry'), await sites.add('store')];
      publishImage(site, store, seededBytes(KiB));
      const url = site.serve('/f', seededBytes(KiB));
      const rule = (hosts: string[]): string =>
        `[[rule]]\nhosts = ${JSON.stringify(hosts)}\ndecrypt = true\nparents = ["${sites.proxy.url}"]\n`;
      const { daemon, port } = await startProxy(rule(['*.example.org']), { cacert: sites.caFile });
      const certify = () => daemon.control.call<AuthorityResult>('/v1/ca', {});
      if (start !== 'a new authority') {
        const profile = { name: 'semel proxy', days: 3650, permitted: ['example.org'] };
        const { pem } = await Authority.create(profile);
        await writeFile((await certify()).keyFile, pem.key + pem.certificate);
      }
      await writeFile(sandbox().path('Get.java'), JAVA_CLIENT);
      const accept = async (root: string): Promise<void> => {
        await writeFile(sandbox().path('root.pem'), root);
        await writeFile(sandbox().path('root.jks'), trustStoreOf(root));
        await sh(
          sandbox(),
          `curl -fsS --cacert root.pem -o f ${url} && wget -nv --ca-certificate root.pem -O f ${url} &&
            SSL_CERT_FILE=root.pem skopeo inspect --raw --no-creds docker://registry.example.org/sample:1 &&
            java -Djavax.net.ssl.trustStore=root.jks -Dhttps.proxyHost=127.0.0.1 -Dhttps.proxyPort=${port} Get.java ${url}`,
          { https_proxy: `http://127.0.0.1:${port}` },
        );
      };
      const old = await certify();
      await accept(old.certificate);
      await daemon.configure(rule(['*.example.org', 'example.net']));
      const next = await certify();
      assert.ok(next.isNew);
      for (const { certificate } of [old, next]) await accept(certificate);
    });
  }
});
