//go:build !framewire_portable

package engine_test

import (
	"io"
	"testing"

	"golang.org/x/sys/unix"
)

// On a busy machine the kernel may split or delay any one packet, so the test asks only
// that some rounds go as they should.
func TestSmallFileSharesAPacketWithItsHeadAndTheNextMessageDoesNotWait(t *testing.T) {
	const rounds, size = 20, 100
	each(t, func(t *testing.T, v variant) {
		f := fileOf(t, noise[:size])
		c, p := v.start(t, &frameServer{}).connect()
		fd, message, prompt := descriptorAt(t, p.socket), len(frames([]byte("text"))), 0
		read := func(n int) {
			_, err := io.ReadFull(p.in, make([]byte, n))
			check(t, err)
		}
		for range rounds {
			check(t, c.SendFile(text("text"), f, 0, size))
			read(message + size)
			check(t, c.Send(text("text")))
			check(t, c.Flush(t.Context()))
			if held, err := unix.IoctlGetInt(fd, unix.SIOCOUTQNSD); err == nil && held == 0 {
				prompt++
			}
			read(message)
		}
		info, err := unix.GetsockoptTCPInfo(fd, unix.SOL_TCP, unix.TCP_INFO)
		check(t, err)
		if info.Data_segs_out >= 3*rounds || prompt == 0 {
			t.Errorf("%d rounds took %d packets, and the last message left at once in %d", rounds, info.Data_segs_out, prompt)
		}
	}, via("tcp"), in(onLoop))
}
