import { execFile, spawn, type ChildProcess } from 'node:child_process';
import { randomUUID } from 'node:crypto';
import { once } from 'node:events';
import { mkdir, mkdtemp, readFile, rm, writeFile } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { promisify } from 'node:util';
import aws4 from 'aws4';
import { MiB } from '../../support/bytes.js';
import { until } from '../../support/cli.js';
import { freePort } from './free-port.js';

const STEP_TIMEOUT_MS = 90_000;

/** Ceph's S3 gateway on loopback, with its objects in memory and one empty bucket, `team`. */
export class Ceph {
  readonly login = { accessKeyId: 'owner', secretAccessKey: 'owner-secret' };
  readonly endpoint: string;
  private readonly daemons: { child: ChildProcess; exited: Promise<unknown> }[] = [];

  static async start(capacity = 1024 * MiB): Promise<Ceph> {
    const ceph = new Ceph(await mkdtemp(join(tmpdir(), 'semel-ceph-')), await freePort());
    try {
      await ceph.boot(capacity);
      return ceph;
    } catch (cause) {
      await ceph.stop();
      throw new Error(
        'Ceph did not start; on Debian, `apt-get install ceph-mon ceph-osd radosgw`',
        { cause },
      );
    }
  }

  private constructor(
    private readonly root: string,
    private readonly port: number,
  ) {
    this.endpoint = `http://127.0.0.1:${port}`;
  }

  /** The variables of a machine that uses a prefix of the bucket as its shared tier. */
  env(prefix: string, login = this.login): NodeJS.ProcessEnv {
    return {
      SEMEL_SHARED_DIGESTS_ONLY: '0',
      SEMEL_SHARED: `s3://team/${prefix}`,
      AWS_ENDPOINT_URL: this.endpoint,
      AWS_ACCESS_KEY_ID: login.accessKeyId,
      AWS_SECRET_ACCESS_KEY: login.secretAccessKey,
    };
  }

  /** A user without any rights. */
  async addUser(name: string): Promise<Ceph['login']> {
    const keys = ['--access-key', name, '--secret-key', `${name}-secret`];
    await this.run(
      'radosgw-admin',
      'user',
      'create',
      '--uid',
      name,
      '--display-name',
      name,
      ...keys,
    );
    return { accessKeyId: name, secretAccessKey: `${name}-secret` };
  }

  /** As the bucket's owner. `target` follows the bucket's name. */
  async call(
    method: string,
    target: string,
    body?: string | Buffer,
    headers = {},
  ): Promise<Buffer> {
    const path = `/team${target}`;
    const host = `127.0.0.1:${this.port}`;
    const signed = aws4.sign(
      { service: 's3', region: 'us-east-1', host, path, method, body, headers },
      this.login,
    );
    const response = await fetch(this.endpoint + path, {
      method,
      body,
      headers: Object.entries(signed.headers ?? {}).map(([name, value]) => [name, String(value)]),
    });
    const answer = Buffer.from(await response.arrayBuffer());
    if (!response.ok) throw new Error(`${method} ${path}: ${response.status} ${answer}`);
    return answer;
  }

  /** The method of each request so far, from the gateway's own access log. */
  async requests(): Promise<string[]> {
    return [...(await this.gatewayLog()).matchAll(/beast: .*?"([A-Z]+) /g)].map(
      ([, method]) => method,
    );
  }

  /** A clean shutdown would take many seconds, and there is nothing to keep. */
  async stop(): Promise<void> {
    for (const { child } of this.daemons) child.kill('SIGKILL');
    await Promise.allSettled(this.daemons.map(({ exited }) => exited));
    await rm(this.root, { recursive: true, force: true });
  }

  private async boot(capacity: number): Promise<void> {
    const [cluster, osd] = [randomUUID(), randomUUID()];
    const monitor = `[v2:127.0.0.1:${await freePort()}]`;
    const map = join(this.root, 'monmap');
    for (const name of ['mon', 'osd', 'rgw']) await mkdir(join(this.root, name));
    await writeFile(join(this.root, 'keyring'), '');
    await writeFile(join(this.root, 'ceph.conf'), this.configuration(cluster, monitor, capacity));
    await this.run('monmaptool', '--create', '--fsid', cluster, '--addv', 'a', monitor, map);
    await this.run('ceph-mon', '-i', 'a', '--mkfs', '--monmap', map);
    this.launch('ceph-mon', '-i', 'a');
    await this.run('ceph-osd', '-i', '0', '--mkfs', '--osd-uuid', osd, '--no-mon-config');
    await this.run('ceph', 'osd', 'new', osd, '0');
    this.launch('ceph-osd', '-i', '0');
    await this.addUser('owner');
    this.launch('radosgw');
    await until(async () => (await this.gatewayLog()).includes('starting handler: beast'));
    await until(() => this.call('PUT', '').then(Boolean, () => false));
  }

  /** Left to itself, Ceph would listen on every interface and look its monitor up in DNS. */
  private configuration(cluster: string, monitor: string, capacity: number): string {
    const { root, port } = this;
    return `
      [global]
      fsid = ${cluster}
      mon_host = ${monitor}
      ms_bind_msgr1 = false
      ms_mon_client_mode = crc
      auth_client_required = none
      auth_cluster_required = none
      auth_service_required = none
      keyring = ${root}/keyring
      admin_socket =
      run_dir = ${root}
      crash_dir = ${root}
      log_file = ${root}/$name.log
      mon_cluster_log_file = ${root}/cluster.log
      osd_crush_chooseleaf_type = 0
      osd_pool_default_size = 1
      osd_pool_default_pg_num = 1
      osd_pool_default_pgp_num = 1
      osd_pool_default_pg_autoscale_mode = off
      [mon]
      mon_data = ${root}/mon
      mon_data_avail_crit = 0
      paxos_min_wait = 0.001
      paxos_propose_interval = 0.01
      [osd]
      osd_data = ${root}/osd
      public_addr = 127.0.0.1
      cluster_addr = 127.0.0.1
      osd_objectstore = memstore
      memstore_device_bytes = ${capacity}
      [client]
      rgw_data = ${root}/rgw
      rgw_frontends = beast endpoint=127.0.0.1:${port}
      rgw_dns_name = s3.invalid
      rgw_enable_apis = s3
      rgw_thread_pool_size = 32
      rgw_num_control_oids = 1
      rgw_gc_max_objs = 1
      rgw_lc_max_objs = 1
      rgw_override_bucket_index_max_shards = 1
    `.replace(/^ +/gm, '');
  }

  private gatewayLog(): Promise<string> {
    return readFile(join(this.root, 'client.admin.log'), 'utf8').catch(() => '');
  }

  private get processEnv(): NodeJS.ProcessEnv {
    return { PATH: process.env.PATH, CEPH_CONF: join(this.root, 'ceph.conf') };
  }

  private async run(program: string, ...args: string[]): Promise<void> {
    await promisify(execFile)(program, args, { env: this.processEnv, timeout: STEP_TIMEOUT_MS });
  }

  /** It dies with this process, however that ends. */
  private launch(program: string, ...args: string[]): void {
    const command = ['--pdeathsig', 'KILL', program, ...args, '-f'];
    const child = spawn('setpriv', command, { env: this.processEnv, stdio: 'ignore' });
    this.daemons.push({ child, exited: once(child, 'exit') });
  }
}
