//go:build linux

package servers

import (
	"io"
	"net"
	"testing"
	"testing/synctest"
)

func TestRepliesLeaveInOrderAndDoNotWaitForLaterOnes(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		near, far := net.Pipe()
		defer near.Close()
		first, second, third := make(chan []byte, 1), make(chan []byte, 1), make(chan []byte, 1)
		replies := make(chan chan []byte, 3)
		defer close(replies)
		replies <- first
		replies <- second
		replies <- third
		go func() { _ = writeInOrder(far, replies, true) }()
		expect := func(want string) {
			got := make([]byte, len(want))
			if _, err := io.ReadFull(near, got); string(got) != want {
				t.Errorf("got %q and %v, want %q", got, err, want)
			}
		}

		second <- []byte("b")
		synctest.Wait()
		first <- []byte("a")
		expect("ab")
		third <- []byte("c")
		expect("c")
	})
}
