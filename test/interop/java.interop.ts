import assert from 'node:assert/strict';
import { readFile, writeFile } from 'node:fs/promises';
import { useSandbox } from '../support/cli.js';
import { startMirror } from '../support/mirror.js';
import { sh } from './support/packages.js';
import { Sites } from './support/sites.js';

const COORDINATES =
  '<groupId>org.example</groupId><artifactId>base</artifactId><version>1</version>';
const pom = (inside: string): string =>
  `<project><modelVersion>4.0.0</modelVersion>${inside}<packaging>pom</packaging></project>`;

describe('semel run, for the JVM', function () {
  this.timeout(180_000);
  const sandbox = useSandbox();

  it("does not print the run's login, and knows it all the same", async () => {
    const script =
      'echo "$https_proxy"; java -version; java -XshowSettings:properties -version 2>settings';
    const output = await sh(sandbox(), `semel run -- sh -c '${script}'`);
    const [, password] = /semel:(\w+)@/.exec(output) ?? [];
    assert.match(output, /Picked up JAVA_TOOL_OPTIONS/);
    assert.equal(output.split(password).length, 2);
    assert.match(
      await readFile(sandbox().path('settings'), 'utf8'),
      RegExp(`proxyPassword = ${password}`),
    );
  });

  it("lets in the JDK's own clients, which send no login, but no other program or run", async () => {
    const sites = await Sites.start();
    const site = await sites.add('dl');
    const url = site.serve('/f', Buffer.from('payload'), {
      headers: { 'Cache-Control': 'max-age=600' },
    });
    await writeFile(
      sandbox().path('Get.java'),
      `import java.net.*; import java.net.http.*;
      public class Get { public static void main(String[] a) throws Exception {
        new URL(a[0]).openStream().transferTo(System.out);
        var request = HttpRequest.newBuilder(URI.create(a[0])).build();
        System.out.println(HttpClient.newHttpClient().send(request, HttpResponse.BodyHandlers.ofString()).body());
      } }`,
    );
    await writeFile(
      sandbox().path('script'),
      `java Get.java ${url}
      env -i PATH="$PATH" java -Dhttps.proxyHost=127.0.0.1 -Dhttps.proxyPort=\${https_proxy##*:} Get.java ${url}
      curl -sS -x \${https_proxy##*@} ${url} || true`,
    );
    const output = await sh(sandbox(), 'semel run -- sh script', sites.env);
    assert.equal(output.match(/payload/g)?.length, 2);
    assert.match(output, /Unable to tunnel.*407[^]*curl: .*407/);
    assert.equal(site.requests.length, 1);
  });

  it('does not take a client at another loopback address for the JVM on the same port', async () => {
    await writeFile(
      sandbox().path('Twin.java'),
      `import java.io.*; import java.net.*;
      public class Twin { public static void main(String[] a) throws Exception {
        var own = new Socket(Proxy.NO_PROXY);
        own.bind(new InetSocketAddress("127.0.0.1", 0));
        var port = Integer.getInteger("http.proxyPort");
        own.connect(new InetSocketAddress("127.0.0.1", port));
        new ProcessBuilder("curl", "-so/dev/null", "-w%{http_code}", "-x", "127.0.0.1:" + port, "--noproxy", "",
          "--interface", "127.0.0.2", "--local-port", "" + own.getLocalPort(), a[0]).inheritIO().start().waitFor();
        own.close();
      } }`,
    );
    const url = (await startMirror()).serve('/f', Buffer.from('payload'));
    assert.match(await sh(sandbox(), `semel run -q -- java Twin.java ${url}`, {}), /^407/m);
  });

  it('makes Maven download once', async () => {
    const sites = await Sites.start();
    const [repository, parent] = [await sites.add('maven'), Buffer.from(pom(COORDINATES))];
    repository.serve('/org/example/base/1/base-1.pom', parent);
    // Named as the default repository, which it replaces. `validate` needs no plugin.
    const central = `<repository><id>central</id><url>${repository.origin}</url></repository>`;
    await writeFile(
      sandbox().path('pom.xml'),
      pom(
        `<parent>${COORDINATES}</parent><artifactId>app</artifactId><repositories>${central}</repositories>`,
      ),
    );
    for (const local of ['one', 'two']) {
      const output = await sh(
        sandbox(),
        `semel run -- mvn -B -q -Dmaven.repo.local=${local} validate`,
        sites.env,
      );
      assert.doesNotMatch(output, /warning: semel/);
    }
    assert.equal(repository.bytesSent, parent.length);
  });
});
