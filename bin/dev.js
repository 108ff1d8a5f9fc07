#!/usr/bin/env node
// Runs the sources as they are now. A daemon of an earlier build hands over by itself.
import('../scripts/build.js').then(() => require('./run.js'));
