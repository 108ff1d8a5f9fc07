// Runs a bundle from the bytecode that the build left beside it, which saves a third of a start.
// V8 compiles the source instead if there is none for this Node, or it is for other V8 flags.
const { existsSync, readFileSync } = require('node:fs');
const { createRequire } = require('node:module');
const { dirname } = require('node:path');
const { Script } = require('node:vm');

exports.load = (file) => {
  const bytecodePath = `${file}.${process.version}-${process.platform}-${process.arch}`;
  const cachedData = existsSync(bytecodePath) ? readFileSync(bytecodePath) : undefined;
  const script = new Script(readFileSync(file).toString('latin1'), { filename: file, cachedData });
  const bundle = { exports: {} };
  // A script from bytecode cannot call `import()` itself.
  const importModule = (name) => import(name);
  script.runInThisContext()(bundle, createRequire(file), file, dirname(file), importModule);
  return { exported: bundle.exports, script, bytecodePath };
};
