package proxyproto

import (
	"encoding/binary"
	"errors"
	"hash/crc32"
	"iter"
)

// A TLV is an extension of a version 2 header: a type of one byte, a length of
// two, and that many bytes of value.
const (
	tlvHeaderSize = 3
	tlvChecksum   = 3 // the type whose value is the header's CRC-32C
)

var errChecksum = errors.New("wrong checksum")

// All yields the type and the value of each TLV in tlvs, in the order sent. The
// values are parts of tlvs. It stops at a TLV that is not whole, which those
// from [Layer.TLVs] never are.
func All(tlvs []byte) iter.Seq2[byte, []byte] {
	return func(yield func(byte, []byte) bool) {
		for rest := tlvs; len(rest) > 0; {
			kind, value, after, err := cutTLV(rest)
			if err != nil || !yield(kind, value) {
				return
			}
			rest = after
		}
	}
}

// cutTLV splits off the first TLV.
func cutTLV(tlvs []byte) (kind byte, value, rest []byte, err error) {
	if len(tlvs) < tlvHeaderSize {
		return 0, nil, nil, errors.New("an extension is cut short")
	}
	end := tlvHeaderSize + int(binary.BigEndian.Uint16(tlvs[1:]))
	if end > len(tlvs) {
		return 0, nil, nil, errors.New("an extension runs past the end")
	}
	return tlvs[0], tlvs[tlvHeaderSize:end:end], tlvs[end:], nil
}

// checkTLVs checks that tlvs, with which the whole header ends, are well formed,
// and that the first checksum among them is right. Later ones are not checked,
// so that a header costs one pass however many it holds.
func checkTLVs(whole, tlvs []byte) error {
	checked := false
	for len(tlvs) > 0 {
		kind, value, rest, err := cutTLV(tlvs)
		if err != nil {
			return err
		}
		if kind == tlvChecksum && !checked {
			if len(value) != 4 || checksum(whole, len(whole)-len(rest)-4) != binary.BigEndian.Uint32(value) {
				return errChecksum
			}
			checked = true
		}
		tlvs = rest
	}
	return nil
}

// checksum returns the CRC-32C of whole with the four bytes at field zeroed.
func checksum(whole []byte, field int) uint32 {
	table := crc32.MakeTable(crc32.Castagnoli)
	sum := crc32.Update(0, table, whole[:field])
	sum = crc32.Update(sum, table, make([]byte, 4))
	return crc32.Update(sum, table, whole[field+4:])
}
