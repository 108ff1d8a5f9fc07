import { BIN } from '../test/support/cli.js';
import { Lab } from './support/lab.js';
import { inTurn, RUNS, timed, type Figure } from './support/measure.js';

export async function lookup(): Promise<Figure[]> {
  const lab = await Lab.open();
  const { sandbox } = lab;
  await lab.publish('f', 1000);
  const url = `${(await lab.nginx()).url}/f`;
  await sandbox.run(['fetch', url]);

  const node = (bin: string, ...args: string[]) => timed(() => sandbox.run(args, { bin }));
  const seconds = await inTurn(
    { semel: () => node(BIN, 'lookup', url), node: () => node('-e', '0') },
    RUNS * 5,
  );
  return [
    {
      job: 'lookup',
      unit: 'ms',
      semel: seconds.semel * 1000,
      peer: 'node -e 0',
      theirs: seconds.node * 1000,
      atMost: 3.5,
    },
  ];
}
