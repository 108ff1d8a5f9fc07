#!/usr/bin/env node
// Runs the sources as they are now. A daemon of an earlier build hands over by itself.
await import('../scripts/build.js');
await import('./run.js');
