//go:build linux

package driver

import (
	"errors"
	"io"
	"net"
	"testing"

	"github.com/framewire-go/framewire/benchmarks/peers/internal/wire"
)

const (
	hubMembers       = 3
	publicationDepth = 4
)

// delivery is how a hub passes a publication to one member.
type delivery func(c *net.TCPConn, publication []byte) error

func deliverWhole(c *net.TCPConn, publication []byte) error {
	_, err := c.Write(publication)
	return err
}

// serveHub lets its members join, and passes on one publication. The last member
// gets it by the given delivery.
func serveHub(t *testing.T, ln *net.TCPListener, last delivery) error {
	var members []*net.TCPConn
	for range hubMembers {
		c, err := ln.AcceptTCP()
		if err != nil {
			return err
		}
		t.Cleanup(func() { _ = c.Close() })
		if _, err := io.CopyN(c, c, 43); err != nil {
			return err
		}
		members = append(members, c)
	}
	publication := make([]byte, publicationDepth*203)
	_, err := io.ReadFull(members[0], publication)
	return errors.Join(err, deliverWhole(members[0], publication), deliverWhole(members[1], publication), last(members[2], publication))
}

// joinHub returns a Driver whose connections have joined a hub of serveHub.
func joinHub(t *testing.T, last delivery) *Driver {
	t.Helper()
	ln, err := net.ListenTCP("tcp", &net.TCPAddr{IP: net.IPv4(127, 0, 0, 1)})
	if err != nil {
		t.Fatal(err)
	}
	served := make(chan error, 1)
	go func() { served <- serveHub(t, ln, last) }()
	d := new(Driver)
	target := Target{Addr: ln.Addr().String(), Protocol: wire.Plain, Traffic: Traffic{40, 1, 1}, Publication: Traffic{200, 1, publicationDepth}}
	if err := errors.Join(d.Aim(target, nil), d.Connect(hubMembers, nil)); err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() {
		if err := errors.Join(<-served, ln.Close()); err != nil {
			t.Error("the hub:", err)
		}
	})
	return d
}

func deliverAltered(c *net.TCPConn, publication []byte) error {
	publication[len(publication)-1]++
	return deliverWhole(c, publication)
}

func deliverPart(c *net.TCPConn, publication []byte) error {
	return errors.Join(deliverWhole(c, publication[:len(publication)-1]), c.Close())
}

func deliverReset(c *net.TCPConn, _ []byte) error { return errors.Join(c.SetLinger(0), c.Close()) }

func TestBroadcastChecksAndCountsEveryCopy(t *testing.T) {
	for name, c := range map[string]struct {
		last   delivery
		copies int
		err    error
	}{
		"whole":   {deliverWhole, hubMembers * publicationDepth, nil},
		"altered": {deliverAltered, 0, errWrongReply},
		"part":    {deliverPart, 0, io.EOF},
	} {
		var copies int
		if err := joinHub(t, c.last).Broadcast(0, &copies); !errors.Is(err, c.err) || copies != c.copies {
			t.Errorf("%s: got %d copies and %v, want %d and %v", name, copies, err, c.copies, c.err)
		}
	}
}

func TestCatchUpTellsARefusalFromAWrongCopy(t *testing.T) {
	for name, c := range map[string]struct {
		last    delivery
		refused int
		err     error
	}{
		"whole":   {deliverWhole, 0, nil},
		"altered": {deliverAltered, 0, errWrongReply},
		"part":    {deliverPart, 1, nil},
		"reset":   {deliverReset, 1, nil},
	} {
		d := joinHub(t, c.last)
		if err := d.Publish(struct{}{}, nil); err != nil {
			t.Fatalf("%s: %v", name, err)
		}
		if ready := len(d.poller.Poll()); ready != hubMembers {
			t.Errorf("%s: Publish left %d connections with something to read, want %d", name, ready, hubMembers)
		}
		var refused int
		if err := d.CatchUp(struct{}{}, &refused); !errors.Is(err, c.err) || refused != c.refused {
			t.Errorf("%s: got %d refused and %v, want %d and %v", name, refused, err, c.refused, c.err)
		}
	}
}
