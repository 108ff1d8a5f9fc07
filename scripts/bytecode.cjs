// Starts a bundle, and saves for bin/load.js the bytecode of the functions that ran. That of all its
// functions would take three times as long to load.
const { chmodSync, mkdtempSync, rmSync, statSync, writeFileSync } = require('node:fs');
const { tmpdir } = require('node:os');
const { join } = require('node:path');
const { load } = require('../bin/load.js');

const scratch = mkdtempSync(join(tmpdir(), 'semel-'));
process.env.HOME = scratch;

async function runCli({ main, commands }) {
  Object.values(commands);
  await main(['daemon', 'status']);
  await main(['lookup', 'http://']);
}

async function saveBytecode(file) {
  const { exported, script, bytecodePath } = load(file);
  if (exported.main) await runCli(exported);
  else
    await exported.startDaemon({
      cacheDir: scratch,
      configDir: scratch,
      flags: {},
      idleExitMs: 1000,
    });
  writeFileSync(bytecodePath, script.createCachedData());
  // The daemon has narrowed the umask.
  chmodSync(bytecodePath, statSync(file).mode);
}

saveBytecode(process.argv[2])
  .finally(() => {
    rmSync(scratch, { recursive: true });
  })
  .then(() => process.exit(0));
