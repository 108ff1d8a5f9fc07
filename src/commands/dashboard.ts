import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { Flags } from '@oclif/core';
import { SemelCommand } from '../cli/command.js';
import { DaemonRoutes } from '../cli/dashboard/daemon-routes.js';
import { DashboardServer } from '../cli/dashboard/server.js';
import { printLine, warn } from '../cli/terminal.js';
import { parseListen } from '../http/listen-address.js';
import type { DaemonInfo } from '../protocol/daemon.js';

export default class Dashboard extends SemelCommand {
  static override summary = 'Show in a browser what the cache saves, and what it is doing.';
  static override description =
    'It prints a URL with a secret token, and serves it on loopback until it is interrupted.';
  static override examples = [
    '<%= config.bin %> dashboard',
    '<%= config.bin %> dashboard --listen 127.0.0.1:3144 --no-open',
  ];
  static override flags = {
    listen: Flags.string({
      summary: 'Serve at this loopback address instead of a free port.',
      helpValue: 'HOST:PORT',
    }),
    'no-open': Flags.boolean({ summary: 'Only print the URL; open no browser.' }),
  };

  async run(): Promise<void> {
    const { flags } = await this.parse(Dashboard);
    const interrupted = once(this.interrupted, 'abort');
    const routes = new DaemonRoutes(this.directories);
    const server = new DashboardServer(routes);
    await server.listen(parseListen(flags.listen ?? '0'));
    try {
      routes.lastSeen = await this.daemon.call<DaemonInfo>('/v1/version');
      // On one line, since whoever reads it cannot wait for the output to end.
      printLine(this.jsonEnabled() ? JSON.stringify({ url: server.url }) : server.url);
      if (!this.jsonEnabled())
        printLine('The dashboard is running. Ctrl-C stops it.', process.stderr);
      if (!flags['no-open']) openBrowser(server.singleUseUrl);
      await interrupted;
    } finally {
      server.close();
    }
  }
}

/** Opens a URL in the user's browser. Without a desktop, as over ssh, it does nothing. */
function openBrowser(url: string): void {
  const { BROWSER, DISPLAY, WAYLAND_DISPLAY } = process.env;
  const ofDesktop =
    process.platform === 'darwin' ? 'open' : (DISPLAY || WAYLAND_DISPLAY) && 'xdg-open';
  const program = BROWSER || ofDesktop;
  if (!program) return;
  spawn(program, [url], { detached: true, stdio: 'ignore' })
    .on('error', () => warn(`cannot start ${program}; open the URL yourself`))
    .unref();
}
