package flow

import (
	"bufio"
	"bytes"
	"compress/gzip"
	"errors"
	"fmt"
	"io"
	"iter"
	"slices"
	"strings"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"
	"github.com/gopacket/gopacket/pcapgo"
)

const (
	pcapngMagic = "\x0a\x0d\x0d\x0a"
	gzipMagic   = "\x1f\x8b\x08"

	// maxPacket bounds what is read for one packet, so that a damaged length
	// cannot pull the rest of a large file into memory.
	maxPacket = 16 << 20
)

// fileMagics start pcapng, and pcap in both byte orders and precisions.
var fileMagics = []string{pcapngMagic, "\xa1\xb2\xc3\xd4", "\xd4\xc3\xb2\xa1", "\xa1\xb2\x3c\x4d", "\x4d\x3c\xb2\xa1"}

// IsFile reports whether r starts a pcap or pcapng file, perhaps compressed with
// gzip. It consumes nothing, and waits for a further byte only while the bytes so
// far leave the answer open.
func IsFile(r *bufio.Reader) bool {
	if startsWith(r, gzipMagic) {
		_, _ = r.Peek(r.Size()) // the first block must be there; a short file is too
		start, _ := r.Peek(r.Buffered())
		unzipped, err := gzip.NewReader(bytes.NewReader(start))
		if err != nil {
			return false
		}
		r = bufio.NewReader(unzipped)
	}
	return slices.ContainsFunc(fileMagics, func(magic string) bool { return startsWith(r, magic) })
}

func startsWith(r *bufio.Reader, magic string) bool {
	for n := range len(magic) {
		if start, err := r.Peek(n + 1); err != nil || !strings.HasPrefix(magic, string(start)) {
			return false
		}
	}
	return true
}

// ReadFile yields the packets of what IsFile has recognised, as they arrive.
func ReadFile(r *bufio.Reader) iter.Seq2[Packet, error] {
	return func(yield func(Packet, error) bool) {
		file, err := openFile(r)
		if err != nil {
			yield(Packet{}, fileError("the capture's header", err))
			return
		}
		for number := 1; ; number++ {
			packet, err := file.next()
			if err != nil {
				if !errors.Is(err, io.EOF) {
					yield(Packet{}, fileError(fmt.Sprint("packet ", number), err))
				}
				return
			}
			if !yield(packet, nil) {
				return
			}
		}
	}
}

func fileError(where string, err error) error {
	if errors.Is(err, io.ErrUnexpectedEOF) || errors.Is(err, io.EOF) {
		return fmt.Errorf("truncated: the file ends inside %s", where)
	}
	return fmt.Errorf("%s: %w", where, err)
}

type file struct {
	source  io.LimitedReader
	packets gopacket.ZeroCopyPacketDataSource
	link    layers.LinkType // of a pcap file; in pcapng each packet has its own
}

func openFile(r *bufio.Reader) (*file, error) {
	if startsWith(r, gzipMagic) {
		unzipped, err := gzip.NewReader(r)
		if err != nil {
			return nil, err
		}
		r = bufio.NewReader(unzipped)
	}
	f := &file{source: io.LimitedReader{R: r, N: maxPacket}}
	var err error
	if startsWith(r, pcapngMagic) {
		f.packets, err = pcapgo.NewNgReader(&f.source, pcapgo.NgReaderOptions{WantMixedLinkType: true})
		return f, err
	}
	pcap, err := pcapgo.NewReader(&f.source)
	if err != nil {
		return nil, err
	}
	f.packets, f.link = pcap, pcap.LinkType()
	return f, checkLink(f.link)
}

// next returns io.EOF only between packets.
func (f *file) next() (Packet, error) {
	f.source.N = maxPacket
	data, info, err := f.packets.ZeroCopyReadPacketData()
	switch {
	case f.source.N == 0:
		return Packet{}, fmt.Errorf("it is longer than %d MiB, so the file is damaged", maxPacket>>20)
	case errors.Is(err, io.EOF) && info.CaptureLength > 0:
		return Packet{}, io.ErrUnexpectedEOF
	case err != nil:
		return Packet{}, err
	}
	packet := Packet{Link: f.link, Time: info.Timestamp, Data: data}
	if len(info.AncillaryData) > 0 {
		packet.Link, _ = info.AncillaryData[0].(layers.LinkType)
	}
	return packet, nil
}
