#!/usr/bin/env node
import { createRequire } from 'node:module';

// `require` spares the scan for named exports that `import` would run over the whole bundle.
const { main } = createRequire(import.meta.url)('../dist/cli/main.cjs');
await main(process.argv.slice(2));
