const { readFileSync } = require('node:fs');
const { dirname } = require('node:path');
const { Script } = require('node:vm');

/** Loads the bundle from V8's code cache. V8 ignores a cache that another version of Node made. */
module.exports = function loadCli() {
  const filename = require.resolve('../dist/cli/main.cjs');
  const cachedData = readFileSync(`${filename}.cache`);
  const script = new Script(readFileSync(filename, 'utf8'), { filename, cachedData });
  // oclif will `require` the bundle to find its commands, and must get this very instance.
  const bundle = (require.cache[filename] = { exports: {}, loaded: true });
  script.runInThisContext()(bundle, require, filename, dirname(filename), (url) => import(url));
  return bundle.exports;
};
