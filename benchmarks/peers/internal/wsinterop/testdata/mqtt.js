// An MQTT.js client of the broker at the URL in the first argument. It follows the topic
// "to/web", and answers each message there on "to/terminal". It prints what happens.
const mqtt = require("mqtt");

const client = mqtt.connect(process.argv[2], {
  protocolVersion: 4,
  reconnectPeriod: 0,
  will: { topic: "to/terminal", payload: "the web client has gone" },
  wsOptions: { perMessageDeflate: process.argv[3] === "compressed" && { threshold: 0 } },
});

client.on("connect", () => client.subscribe("to/web", (err, granted) => console.log(err ?? `subscribed with QoS ${granted[0].qos}`)));
client.on("message", (_, payload) => {
  client.publish("to/terminal", `web heard ${payload}`);
  client.sendPing();
});
client.on("packetreceive", (packet) => packet.cmd === "pingresp" && console.log("ping answered"));
client.on("error", (err) => console.log(err));
client.on("close", () => console.log("closed"));
