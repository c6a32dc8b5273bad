// Runs one file of tests/core on npm's MicroPython, whose integers have a board's 31 bits.
// Arguments: the package's folder, the project's, the file, and what a test's name must hold.

import { randomBytes } from "node:crypto";
import { readdirSync, readFileSync } from "node:fs";
import { pathToFileURL } from "node:url";

const [packageFolder, project, file, only] = process.argv.slice(2);
const { loadMicroPython } = await import(pathToFileURL(`${packageFolder}/micropython.mjs`));
const python = await loadMicroPython({ heapsize: 64 << 20 });

// It has only a file system in memory.
function copy(source, target) {
  python.FS.mkdirTree(target);
  for (const entry of readdirSync(source, { withFileTypes: true })) {
    const [from, to] = [source, target].map((folder) => `${folder}/${entry.name}`);
    if (entry.name.endsWith(".py")) python.FS.writeFile(to, readFileSync(from));
    else if (entry.isDirectory() && entry.name !== "__pycache__") copy(from, to);
  }
}
copy(`${project}/firmware`, "/lib");
copy(`${project}/tests/support`, "/lib/support");
python.FS.writeFile("/tests.py", readFileSync(file));

python.registerJsModule("host", {
  getenv: (name) => process.env[name] ?? "",
  random_hex: (count) => randomBytes(count).toString("hex"),
});
const gc = python.pyimport("gc");
python.pyimport("support.portable.webassembly");
const runner = python.pyimport("support.portable.runner");
const tests = runner.Tests("/tests.py", only);
// This build collects garbage only between calls from here.
while (tests.run_next()) gc.collect();
process.exit(tests.report());
