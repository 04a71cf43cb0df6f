// Usage: node tools.mjs sync|manage|pull SOCKET PREFIX ARGUMENT
// Each verb prints its result as JSON.
import { createHash } from "node:crypto";
import * as nfd from "@ndn/nfdmgmt";
import { UnixTransport } from "@ndn/node-transport";
import { Name } from "@ndn/packet";
import { retrieveMetadata } from "@ndn/rdr";
import { fetch } from "@ndn/segmented-object";
import { SvSync } from "@ndn/svs";

const [verb, socket, prefix, argument] = process.argv.slice(2);
const face = await UnixTransport.createFace({}, socket);
const name = new Name(prefix);
const print = (result) => console.log(JSON.stringify(result));
const uri = (n) => n.toString().replaceAll("/8=", "/");
const multicast = new Name("/localhost/nfd/strategy/multicast");

const verbs = {
  // Joins a group as ARGUMENT. When a line comes on standard input it publishes
  // once, and it prints each other member that it hears of. No periodic Interest
  // can make up for one that did not reach everybody.
  async sync() {
    nfd.enableNfdPrefixReg(face);
    await nfd.invoke("strategy-choice/set", { name, strategy: multicast });
    const sync = await SvSync.create({ syncPrefix: name, periodicTimeout: 3_600_000, suppressionTimeout: () => 3_600_000 });
    sync.addEventListener("update", ({ id }) => print(uri(id.name)));
    for await (const _ of process.stdin) sync.get(`/${argument}`).seqNum++;
  },

  // Registers enough routes to need several segments, and lists everything.
  async manage() {
    for (let i = 0; i < 40; i++) await nfd.invoke("rib/register", { name: name.append("x".repeat(200), `${i}`) });
    const registered = nfd.ControlParameters.decodeFromResponseBody(
      await nfd.invoke("rib/register", { name, origin: 65, cost: 7, flags: nfd.RouteFlags.Capture, expirationPeriod: 600_000 }));
    await nfd.invoke("strategy-choice/set", { name, strategy: multicast });
    const refusal = await nfd.invoke("faces/create", { uri: "udp4://192.0.2.1:6363" });
    nfd.ControlParameters.decodeFromResponseBody(refusal);

    const faces = await nfd.list(nfd.FaceStatus);
    const scheme = (id) => faces.find((f) => f.faceId === id).uri.split(":")[0];
    const rib = await nfd.list(nfd.RibEntry);
    const routes = (at) => rib.find((entry) => entry.name.equals(at)).route.map(
      (r) => `${scheme(r.faceId)} origin ${r.origin} cost ${r.cost} flags ${r.flags} expires ${r.expirationPeriod > 0}`);
    const [general] = await nfd.list(nfd.GeneralStatus);
    const [store] = await nfd.list(nfd.CsInfo);
    print([
      `registered ${scheme(registered.faceId)} cost ${registered.cost} for ${registered.expirationPeriod}`,
      `refused ${refusal.statusCode}`,
      `faces ${faces.map((f) => scheme(f.faceId)).sort()}`,
      `query ${(await nfd.list(nfd.FaceQuery({ uriScheme: "mesh" }))).length}`,
      `channels ${(await nfd.list(nfd.ChannelStatus)).map((c) => c.localUri === `unix://${socket}`)}`,
      `rib ${rib.length}`, ...routes(name), ...routes(new Name(argument)),
      `fib ${(await nfd.list("fib/list", [], { decodeFrom: (d) => d.read() })).length} of ${general.nFibEntries}`,
      `store ${store.nCsEntries} serves ${store.flagEnableServe}`,
      ...(await nfd.list(nfd.StrategyChoice)).map((c) => `${uri(c.name)} ${uri(c.strategy.getPrefix(-1))}`),
    ]);
  },

  // Fetches the version that the metadata names. Its timer is long, so that only
  // a loss makes it ask again, and not a busy machine. ARGUMENT is a fixed
  // window, or 0 for the library's own congestion control.
  async pull() {
    const asked = [];
    const options = { rtte: { initRto: 20_000, minRto: 20_000 }, modifyInterest: (interest) => asked.push(`${interest.name}`) };
    if (argument > 0) options.ca = { cwnd: Number(argument), increase() {}, decrease() {} };
    const content = await fetch((await retrieveMetadata(name)).name, options);
    print({ sha256: createHash("sha256").update(content).digest("hex"), retransmissions: asked.length - new Set(asked).size });
  },
};

await verbs[verb]();
process.exit();
