// The conversation of support_test.go, on Node's ws. With a URL it is the client.
const assert = require("node:assert");
const { randomBytes } = require("node:crypto");
const { on, once } = require("node:events");
const { WebSocket, WebSocketServer } = require("ws");

const settings = JSON.parse(process.argv[2]);
const perMessageDeflate = settings.Deflate ?? false;

// send cuts a message into fragments, in the middle of characters, and pings between them.
function send(ws, data, binary) {
  const size = 30001;
  for (let at = 0; at === 0 || at < data.length; at += size) {
    ws.send(data.subarray(at, at + size), { binary, fin: at + size >= data.length });
    ws.ping("between");
  }
}

// Only the first ping is answered. The tests ping every few milliseconds, and ws drops
// a connection when too many pongs wait behind its compressor.
const autoPong = false;

function answerFirstPing(ws) {
  ws.once("ping", (data) => ws.pong(data));
}

function reportClose(ws) {
  ws.on("close", (code, reason) => console.log(`closed ${code} ${reason}`));
}

function serve() {
  const server = settings.Cert
    ? require("node:https").createServer({ cert: settings.Cert, key: settings.Key })
    : require("node:http").createServer();
  const handleProtocols = (offered) => offered.has("v2") && "v2";
  new WebSocketServer({ server, autoPong, perMessageDeflate, handleProtocols }).on("connection", (ws, request) => {
    ws.once("ping", () => console.log("pinged"));
    ws.once("pong", () => console.log("ponged"));
    answerFirstPing(ws);
    reportClose(ws);
    ws.send(`${request.url} ${request.headers.cookie} ${ws.protocol}`);
    ws.on("message", (data, binary) => (data.toString() === "leave" ? ws.close(4001, "as asked") : send(ws, data, binary)));
  });
  server.listen(0, "127.0.0.1", () => console.log(`127.0.0.1:${server.address().port}`));
}

async function dial() {
  const ws = new WebSocket(settings.URL, ["v1", "v2"], { autoPong, perMessageDeflate, headers: { Cookie: "session=abc" }, ca: settings.CA });
  const controlFrames = Promise.all([once(ws, "ping"), once(ws, "pong")]);
  const messages = on(ws, "message");
  const receive = async () => (await messages.next()).value;
  answerFirstPing(ws);
  reportClose(ws);

  console.log((await receive())[0].toString());
  for (const size of [0, 1, 125, 126, 1000, 65535, 65536, 1 << 20]) {
    const text = [Buffer.from("é€😀.".repeat(size / 10) + "x".repeat(size % 10)), false];
    const noise = [randomBytes(size), true];
    for (const [data, binary] of [text, noise, text, noise]) {
      send(ws, data, binary);
      const [echo, echoIsBinary] = await receive();
      assert(echo.equals(data) && echoIsBinary === binary, `the echo of ${size} bytes differs`);
    }
  }
  await controlFrames;
  if (settings.ClientCloses) ws.close(4000, "done");
  else ws.send("leave");
}

if (settings.URL) dial();
else serve();
