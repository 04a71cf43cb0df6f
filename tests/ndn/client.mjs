// Usage: node client.mjs serve|fetch SOCKET PREFIX FILE
// serve publishes FILE until its standard input closes; fetch writes FILE.
import { readFile, writeFile } from "node:fs/promises";
import { enableNfdPrefixReg } from "@ndn/nfdmgmt";
import { UnixTransport } from "@ndn/node-transport";
import { Name } from "@ndn/packet";
import { BufferChunkSource, discoverVersion, fetch, serveVersioned } from "@ndn/segmented-object";

const [verb, socket, prefix, file] = process.argv.slice(2);
const face = await UnixTransport.createFace({}, socket);

if (verb === "serve") {
  enableNfdPrefixReg(face);
  const source = new BufferChunkSource(await readFile(file), { chunkSize: 8000 });
  serveVersioned(prefix, source, { announcement: new Name(prefix), freshnessPeriod: 600_000 });
  process.stdin.on("end", () => process.exit()).resume();
} else {
  await writeFile(file, await fetch(await discoverVersion(new Name(prefix), { retx: 4 })));
  process.exit();
}
