// Package engine runs servers and clients for any [codec.Protocol] on a few
// event loops, over TCP, Unix sockets or any [net.Conn], in plaintext or under TLS.
// [DatagramServer] and [DatagramClient] do the same for UDP and any [net.PacketConn].
//
// Three rules cover most of its use:
//
//   - A message is borrowed: its bytes are valid until the handler returns.
//     Clone what you keep. [Conn.Send] copies, so a sent buffer is yours again
//     at once.
//   - A handler runs on an event loop and must not block, unless Workers is set.
//   - Every method of [Conn] is safe from any goroutine, and after the close.
//
// The zero configuration is safe: memory and time are bounded by [Limits], a
// peer that does not read stops being read, and only panics are logged.
//
// The loops use epoll on Linux, and kqueue on macOS and FreeBSD. On other
// systems, such as Windows, each connection has a goroutine that reads for it,
// which is slower. There the engine cannot ask what the kernel has yet to deliver,
// so a closing socket is kept only until its peer has been quiet for 200 ms.
package engine
