// A socket.io server that passes each "post" on to every client as "news". It drops a
// client that does not answer its pings. The argument is its options, as JSON.
// It prints its port, and then a line for each client that it drops for that reason.
const http = require("node:http");
const { Server } = require("socket.io");

const web = http.createServer();
const io = new Server(web, JSON.parse(process.argv[2] ?? "{}"));
io.on("connection", (socket) => {
  socket.on("post", (body, acknowledge) => {
    io.emit("news", body);
    acknowledge("ok");
  });
  socket.on("disconnect", (reason) => reason === "ping timeout" && console.log(reason));
});
web.listen(0, "127.0.0.1", () => console.log(web.address().port));
