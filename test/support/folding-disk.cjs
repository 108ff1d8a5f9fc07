// For `node --require`: below a directory called `folding`, names are alike as they are on macOS.
const fs = require('node:fs');

const fold = (value) =>
  typeof value === 'string'
    ? value.replace(/(?<=\/folding\/).*/s, (name) => name.normalize().toLowerCase())
    : value;

for (const calls of [fs, fs.promises]) {
  for (const [name, call] of Object.entries(calls)) {
    if (typeof call !== 'function' || (calls === fs && !name.endsWith('Sync'))) continue;
    calls[name] = Object.assign((...values) => call(...values.map(fold)), call);
  }
}
