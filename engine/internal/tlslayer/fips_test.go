package tlslayer

import (
	"crypto/fips140"
	"crypto/tls"
	"os"
	"os/exec"
	"testing"
)

func TestFIPSModeLeavesRecordsToCryptoTLS(t *testing.T) {
	if !fips140.Enabled() {
		cmd := exec.CommandContext(t.Context(), os.Args[0], "-test.run=^"+t.Name()+"$")
		cmd.Env = append(os.Environ(), "GODEBUG=fips140=on")
		if out, err := cmd.CombinedOutput(); err != nil {
			t.Fatalf("%v\n%s", err, out)
		}
		return
	}
	eachVersionAndRole(t, func(t *testing.T, version uint16, client bool) {
		serverConfig, clientConfig := resumableConfigs(version)
		for i := range 2 {
			l, peer := established(t, serverConfig, clientConfig, client)
			if _, ok := l.records.(*delegate); !ok || l.ConnectionState().DidResume != (i > 0) {
				t.Errorf("connection %d: records go through %T, resumed is %v", i, l.records, l.ConnectionState().DidResume)
			}
			exercise(t, l, peer)
		}
	})

	t.Run("a Go whose Read can hang is refused", func(t *testing.T) {
		defer func(actual string) { goVersion = actual }(goVersion)
		for version, refused := range map[string]bool{"go1.26.0": true, "go1.26.1-X:jsonv2": true, "go1.26.1 X:a": true, "go1.26.2": false, "go1.26.10": false} {
			goVersion = version
			serverConfig, clientConfig := configs(tls.VersionTLS13)
			server, client := newSide(t.Context(), serverConfig, false), newSide(t.Context(), clientConfig, true)
			if converse(client, server); refused {
				wantError(t, client.err, "build with go1.26.2 or later")
			} else {
				check(t, client.err)
			}
			server.closeWrite()
			joinedAt(t, tls.VersionTLS12) // it has no KeyUpdate
		}
	})

	t.Run("answers to key updates are bounded", func(t *testing.T) {
		serverConfig, clientConfig := configs(tls.VersionTLS13)
		server, client := newSide(t.Context(), serverConfig, false), newSide(t.Context(), clientConfig, true)
		server.feed(client.take())
		secret := append([]byte(nil), server.handshake.secrets.client...)
		converse(client, server)
		h := newHalf13(suiteByID(server.ConnectionState().CipherSuite), secret)
		for range 1000 {
			server.feed(sealed(&h, typeHandshake, messageKeyUpdate, 0, 0, 1, 1))
			h.update()
			server.feed(sealed(&h, typeData, 1))
		}
		wantError(t, server.err, "answers waiting")
	})
}
