package tlslayer

import (
	"bytes"
	"crypto/tls"
	"encoding/hex"
	"io"

	"golang.org/x/crypto/cryptobyte"
)

// secrets is what one handshake reveals through the hooks of its Config. The
// hooks only watch: every decision stays with crypto/tls and the user.
type secrets struct {
	client, server []byte // TLS 1.3's first application traffic secrets
	master         []byte // of a full TLS 1.2 handshake

	// A resumed TLS 1.2 handshake logs nothing. Its master secret is in the
	// session, which is either seen or sealed with one of these Configs' keys.
	session *tls.SessionState
	configs []*tls.Config
}

// watchClient returns a copy of user that reports to s.
func (s *secrets) watchClient(user *tls.Config) *tls.Config {
	c := s.watch(user)
	c.Renegotiation = tls.RenegotiateNever
	if c.ClientSessionCache != nil {
		c.ClientSessionCache = watchedCache{c.ClientSessionCache, s}
	}
	return c
}

// watchServer returns a copy of user that reports to s, as do the Configs that
// its GetConfigForClient chooses.
func (s *secrets) watchServer(user *tls.Config) *tls.Config {
	// This makes user create or rotate its ticket keys, which the copy then
	// shares. Otherwise each copy would make up keys of its own.
	_, _ = user.DecryptTicket(nil, tls.ConnectionState{})
	c := s.watch(user)
	if choose := c.GetConfigForClient; choose != nil {
		c.GetConfigForClient = func(hello *tls.ClientHelloInfo) (*tls.Config, error) {
			chosen, err := choose(hello)
			if err != nil {
				return nil, err
			}
			if chosen == nil {
				chosen = user // copied afresh, as choose may have set ticket keys
			}
			return s.watch(chosen), nil
		}
	}
	return c
}

func (s *secrets) watch(user *tls.Config) *tls.Config {
	c := user.Clone()
	c.KeyLogWriter = keyLog{s, c.KeyLogWriter}
	if wrap := c.WrapSession; wrap != nil {
		c.WrapSession = func(state tls.ConnectionState, session *tls.SessionState) ([]byte, error) {
			s.session = session
			return wrap(state, session)
		}
	}
	s.configs = append(s.configs, c)
	return c
}

// chosen returns the Config that the handshake follows.
func (s *secrets) chosen() *tls.Config { return s.configs[len(s.configs)-1] }

func (s *secrets) forget() {
	clear(s.client)
	clear(s.server)
	clear(s.master)
	*s = secrets{}
}

// resumedMaster returns what should be the master secret of a resumed TLS 1.2
// session, or nil. The ticket is the one that this side issued, if any.
//
// crypto/tls does not promise to keep the encoding of a session, so the caller
// must prove the result before relying on it.
func (s *secrets) resumedMaster(ticket []byte) []byte {
	session := s.session
	for i := 0; session == nil && i < len(s.configs); i++ {
		session, _ = s.configs[i].DecryptTicket(ticket, tls.ConnectionState{})
	}
	if session == nil {
		return nil
	}
	encoded, err := session.Bytes()
	const beforeSecret = 2 + 1 + 2 + 8 // version, role, suite, creation time
	var master cryptobyte.String
	if in := cryptobyte.String(encoded); err != nil || !in.Skip(beforeSecret) || !in.ReadUint8LengthPrefixed(&master) {
		return nil
	}
	return master
}

// keyLog reads lines in the NSS key log format, and passes them on.
type keyLog struct {
	secrets *secrets
	user    io.Writer // may be nil
}

func (k keyLog) Write(line []byte) (n int, err error) {
	label, rest, _ := bytes.Cut(bytes.TrimSpace(line), []byte{' '})
	_, secret, _ := bytes.Cut(rest, []byte{' '}) // it follows the client's random bytes
	switch string(label) {
	case "CLIENT_TRAFFIC_SECRET_0":
		k.secrets.client, err = hex.AppendDecode(nil, secret)
	case "SERVER_TRAFFIC_SECRET_0":
		k.secrets.server, err = hex.AppendDecode(nil, secret)
	case "CLIENT_RANDOM":
		k.secrets.master, err = hex.AppendDecode(nil, secret)
	}
	if err != nil || k.user == nil {
		return len(line), err
	}
	// crypto/tls holds a process-wide lock here, which a panic would leave
	// held against every later handshake.
	defer catch(&err)
	return k.user.Write(line)
}

// watchedCache notes the session that a client offers to resume.
type watchedCache struct {
	tls.ClientSessionCache
	secrets *secrets
}

func (c watchedCache) Get(key string) (*tls.ClientSessionState, bool) {
	cached, ok := c.ClientSessionCache.Get(key)
	if ok {
		_, c.secrets.session, _ = cached.ResumptionState()
	}
	return cached, ok
}
