package parrottalk

import (
	"context"
	"crypto/sha1"
	"errors"
	"fmt"
	"hash"
	"slices"

	"github.com/framewire-go/framewire/codec"
	"github.com/framewire-go/framewire/codec/parrottalk/internal/dh"
	"github.com/framewire-go/framewire/codec/parrottalk/internal/record"
	"github.com/framewire-go/framewire/codec/parrottalk/internal/wire"
	"github.com/framewire-go/framewire/pool"
)

// maxRendezvousFrame bounds what a peer can make us hold before it has keys.
const maxRendezvousFrame = 16 << 10

// rendezvous is one side of the handshake, in which the vats take turns:
//
//	client           server
//	ProtocolOffered  ProtocolAccepted   agree on a version
//	IWant            IAm                the server shows its key
//	GiveInfo         ReplyInfo          the client shows its key; the server lists names
//	Go               GoToo              each sends a DH value, and signs all that it sent
//
// There is one method for each frame received. It makes the cheap checks, and
// leaves anything costly in work.
type rendezvous struct {
	*vat
	client bool

	expect wire.Type                   // the next frame; zero before the first step
	work   func(context.Context) error // for Compute
	output []byte                      // frames still to be handed over
	err    error

	sent, received hash.Hash // of the headers that each side signs
	group          *dh.Group
	private        []byte
	public         []byte

	session Session
	cipher  *record.Cipher // set when the rendezvous has succeeded
}

func newRendezvous(v *vat, client bool) *rendezvous {
	return &rendezvous{vat: v, client: client, sent: sha1.New(), received: sha1.New()}
}

// advance is Layer.Handshake.
func (r *rendezvous) advance(dst *pool.Buffer, src []byte) (n int, next codec.Step, err error) {
	if r.expect == 0 {
		r.start()
	}
	for r.err == nil && r.work == nil && r.cipher == nil {
		var size int
		if size, r.err = r.receive(src[n:]); size == 0 {
			break
		}
		n += size
	}
	dst.Append(r.output)
	r.output = nil
	switch {
	case r.err != nil:
		return n, codec.NeedInput, r.err
	case r.work != nil:
		return n, codec.NeedCompute, nil
	case r.cipher != nil:
		return n, codec.Established, nil
	}
	return n, codec.NeedInput, nil
}

// compute is Layer.Compute. A failure is left for advance, which can send a
// refusal with it.
func (r *rendezvous) compute(ctx context.Context) error {
	if err := ctx.Err(); err != nil {
		return err
	}
	work := r.work
	r.work = nil
	r.err = work(ctx)
	return nil
}

func (r *rendezvous) start() {
	switch {
	case !r.client:
		r.expect = wire.ProtocolOffered
	case r.SkipVersionExchange:
		r.group = dh.Legacy()
		r.sendIWant()
	default:
		r.send(&wire.Header{Type: wire.ProtocolOffered, Offered: r.offered, Preferred: r.preferred})
		r.expect = wire.ProtocolAccepted
	}
}

// receive handles the first frame of src, if it is whole, and returns its size.
func (r *rendezvous) receive(src []byte) (int, error) {
	if len(src) < wire.SpecSize {
		return 0, nil
	}
	spec, err := wire.ParseSpec(src)
	if err != nil {
		return 0, err
	}
	if err := r.admit(spec); err != nil || len(src) < spec.Size {
		return 0, err
	}
	body := src[wire.SpecSize:spec.Size]
	h, _, err := wire.ParseHeader(spec.Type, body)
	if err != nil {
		return 0, err
	}
	if h.Type != wire.Go && h.Type != wire.GoToo {
		r.received.Write(body)
	}
	return spec.Size, r.dispatch(h)
}

// admit judges a frame by its specification, before the rest is waited for.
func (r *rendezvous) admit(spec wire.Spec) error {
	if spec.Type == wire.IWant && r.expect == wire.ProtocolOffered {
		if !r.Legacy {
			return fmt.Errorf("%w: it skipped the version exchange", ErrLegacyPeer)
		}
		r.group, r.expect = dh.Legacy(), wire.IWant
	}
	if spec.Type != r.expect && spec.Type != wire.NotMe && spec.Type != wire.DuplicateConn {
		return fmt.Errorf("parrottalk: got %v in the rendezvous, expected %v", spec.Type, r.expect)
	}
	return checkRendezvousSize(spec)
}

func checkRendezvousSize(spec wire.Spec) error {
	if spec.Size > maxRendezvousFrame {
		return fmt.Errorf("parrottalk: %v frame of %d bytes, limit %d", spec.Type, spec.Size, maxRendezvousFrame)
	}
	return nil
}

func (r *rendezvous) dispatch(h *wire.Header) error {
	switch h.Type {
	case wire.ProtocolOffered:
		return r.onProtocolOffered(h)
	case wire.ProtocolAccepted:
		return r.onProtocolAccepted(h)
	case wire.IWant:
		return r.onIWant(h)
	case wire.IAm:
		return r.onIdentity(h, r.identity(wire.GiveInfo, r.ids.java), wire.ReplyInfo)
	case wire.GiveInfo:
		return r.onIdentity(h, &wire.Header{Type: wire.ReplyInfo, Ciphers: r.ciphers, Encoders: r.Encoders}, wire.Go)
	case wire.ReplyInfo:
		return r.onReplyInfo(h)
	case wire.Go:
		return r.onGo(h)
	case wire.GoToo:
		return r.onGoToo(h)
	case wire.NotMe:
		return r.onNotMe()
	default: // admit lets nothing else through
		return fmt.Errorf("%w: the peer sent DuplicateConn", ErrDuplicateConn)
	}
}

func (r *rendezvous) send(h *wire.Header) {
	frame := h.Frame()
	r.sent.Write(frame[wire.SpecSize:])
	r.output = append(r.output, frame...)
}

func (r *rendezvous) onProtocolOffered(h *wire.Header) error {
	name, err := chooseVersion(h.Offered, h.Preferred)
	if err != nil {
		return err
	}
	if err := r.useVersion(name); err != nil {
		return err
	}
	r.send(&wire.Header{Type: wire.ProtocolAccepted, Accepted: name})
	r.expect = wire.IWant
	return nil
}

// onProtocolAccepted does not compare the answer with the offer: Java answers
// with its own version whatever it is offered.
func (r *rendezvous) onProtocolAccepted(h *wire.Header) error {
	if err := r.useVersion(h.Accepted); err != nil {
		return err
	}
	r.sendIWant()
	return nil
}

func (r *rendezvous) useVersion(name string) error {
	switch {
	case name == version:
		r.group = dh.RFC3526()
	case !slices.Contains(legacyVersions, name):
		return fmt.Errorf("parrottalk: the peer chose %.100q, a version that this side does not speak", name)
	case !r.Legacy:
		return fmt.Errorf("%w: it speaks %s", ErrLegacyPeer, name)
	default:
		r.group = dh.Legacy()
	}
	r.session.Version = name
	return nil
}

func (r *rendezvous) sendIWant() {
	r.send(&wire.Header{Type: wire.IWant, VatID: r.PeerVatID, Domain: r.Domain})
	r.expect = wire.IAm
}

// onIWant answers under the name that the client used. The empty name asks for
// whoever is there, which gives away nothing that IAm does not send in plaintext.
func (r *rendezvous) onIWant(h *wire.Header) error {
	id := h.VatID
	if id == "" {
		id = r.ids.java
	}
	if !r.ids.has(id) {
		r.send(&wire.Header{Type: wire.NotMe})
		return fmt.Errorf("%w: it wants %.64q, and this is %s", ErrNotMe, id, r.ids.java)
	}
	r.send(r.identity(wire.IAm, id))
	r.expect = wire.GiveInfo
	return nil
}

func (r *rendezvous) identity(t wire.Type, id string) *wire.Header {
	return &wire.Header{Type: t, VatID: id, Domain: r.Domain, Key: r.Key.PublicKey}
}

func (r *rendezvous) onNotMe() error {
	switch {
	case !r.client:
		return fmt.Errorf("%w: the client sent NotMe", ErrNotMe)
	case r.PeerVatID == "":
		return fmt.Errorf("%w: it must be asked for by its vatId, in Config.PeerVatID (--peer)", ErrNotMe)
	}
	return fmt.Errorf("%w: it answered NotMe to %s", ErrNotMe, r.PeerVatID)
}

// onIdentity handles IAm and GiveInfo, and sends reply if the peer is welcome.
func (r *rendezvous) onIdentity(h, reply *wire.Header, next wire.Type) error {
	key := h.Key
	if err := checkPublicKey(&key); err != nil {
		return fmt.Errorf("parrottalk: the peer's %v: %w", h.Type, err)
	}
	ids := vatIDsOf(&key)
	switch {
	case !ids.has(h.VatID):
		return fmt.Errorf("parrottalk: the peer calls itself %.64q, but its key is that of %s", h.VatID, ids.java)
	case r.PeerVatID != "" && !ids.has(r.PeerVatID):
		return fmt.Errorf("parrottalk: the peer is %s, not the pinned %s", ids.java, r.PeerVatID)
	}
	r.session.Peer = Peer{VatID: ids.java, Domain: h.Domain, Key: &key}
	r.expect = next
	if r.Authorize == nil {
		r.send(reply)
		return nil
	}
	r.work = func(ctx context.Context) error {
		if err := r.Authorize(ctx, r.session.Peer); err != nil {
			if errors.Is(err, ErrDuplicateConn) {
				r.send(&wire.Header{Type: wire.DuplicateConn})
			}
			return fmt.Errorf("parrottalk: vat %s was refused: %w", ids.java, err)
		}
		r.send(reply)
		return nil
	}
	return nil
}

func (r *rendezvous) onReplyInfo(h *wire.Header) error {
	if !slices.Contains(h.Ciphers, cipherAES) {
		return fmt.Errorf("parrottalk: the server has the ciphers %.100q, and this side only %s", fmt.Sprint(h.Ciphers), cipherAES)
	}
	encoder, ok := firstCommon(r.Encoders, h.Encoders)
	if !ok {
		return fmt.Errorf("parrottalk: the server has the encoders %.100q, and Config.Encoders none of them", fmt.Sprint(h.Encoders))
	}
	r.session.Encoder = encoder
	r.expect = wire.GoToo
	r.work = func(context.Context) error { return r.sendExchange(wire.Go) }
	return nil
}

func (r *rendezvous) onGo(h *wire.Header) error {
	if h.Cipher != cipherAES || !slices.Contains(r.Encoders, h.Encoder) {
		return fmt.Errorf("parrottalk: the client chose cipher %.64q and encoder %.64q, but was offered %s and %q",
			h.Cipher, h.Encoder, cipherAES, r.Encoders)
	}
	r.session.Encoder = h.Encoder
	if err := r.checkExchange(h); err != nil {
		return err
	}
	r.work = func(context.Context) error {
		if err := r.verify(h); err != nil {
			return err
		}
		if err := r.sendExchange(wire.GoToo); err != nil {
			return err
		}
		err := r.agree(h.DH, h.DH)
		if err != nil {
			r.output = nil // GoToo would tell the client that all is well
		}
		return err
	}
	return nil
}

func (r *rendezvous) onGoToo(h *wire.Header) error {
	if h.Cipher != cipherAES || h.Encoder != r.session.Encoder {
		return fmt.Errorf("parrottalk: the server confirmed cipher %.64q and encoder %.64q, but %s and %q were chosen",
			h.Cipher, h.Encoder, cipherAES, r.session.Encoder)
	}
	if err := r.checkExchange(h); err != nil {
		return err
	}
	r.work = func(context.Context) error {
		if err := r.verify(h); err != nil {
			return err
		}
		return r.agree(h.DH, r.public)
	}
	return nil
}
