import { Flags } from '@oclif/core';
import { SemelCommand } from '../../cli/command.js';
import { warn } from '../../cli/terminal.js';
import type { AuthorityResult } from '../../protocol/daemon.js';

export default class Ca extends SemelCommand {
  static override summary = 'Print the certificate that clients install for decrypt = true.';
  static override description =
    'It is good only for the hosts that config.toml decrypts. When a host has been added, or it is about to expire, a new one is issued, and the old one stays good for its own hosts.';
  static override examples = ['<%= config.bin %> daemon ca > semel.crt'];
  static override flags = {
    renew: Flags.boolean({
      summary: 'Make a new key. Every client must install the new certificate.',
    }),
  };

  async run(): Promise<AuthorityResult> {
    const { flags } = await this.parse(Ca);
    const result = await this.daemon.call<AuthorityResult>('/v1/ca', { renew: flags.renew });
    if (result.isNew) warn('this certificate is new; install it in place of the old one');
    this.log(result.certificate.trimEnd());
    return result;
  }
}
