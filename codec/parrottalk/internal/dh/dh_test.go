package dh

import (
	"bytes"
	"encoding/base64"
	"math/big"
	"math/rand/v2"
	"os/exec"
	"strings"
	"testing"

	"github.com/framewire-go/framewire/internal/testkit/testenv"
)

func TestPrimeIsOpenSSLsGroup14(t *testing.T) {
	out, err := exec.Command(testenv.Program(t, "openssl"), "genpkey", "-genparam", "-algorithm", "DH", "-pkeyopt", "group:modp_2048").Output()
	if err != nil {
		t.Fatal(err)
	}
	lines := strings.Split(strings.TrimSpace(string(out)), "\n")
	der, err := base64.StdEncoding.DecodeString(strings.Join(lines[1:len(lines)-1], ""))
	if err != nil || RFC3526().modulus.BitLen() != 2048 || !bytes.Contains(der, RFC3526().modulus.Bytes()) {
		t.Errorf("the modulus is not in OpenSSL's parameters (%v):\n%s", err, out)
	}
}

func TestCheck(t *testing.T) {
	for _, g := range []*Group{RFC3526(), Legacy()} {
		near := func(d int64) []byte { return new(big.Int).Add(g.modulus, big.NewInt(d)).Bytes() }
		for i, bad := range [][]byte{nil, {0}, {1}, {0, 1}, near(-1), near(0), near(2)} {
			if g.Check(bad) == nil {
				t.Errorf("bad value %d was accepted", i)
			}
		}
		for i, good := range [][]byte{{2}, near(-2), append(make([]byte, 300), near(-2)...)} {
			if err := g.Check(good); err != nil || len(g.Shared([]byte{3}, good)) == 0 {
				t.Errorf("good value %d: %v", i, err)
			}
		}
	}
}

func TestPrimeGroupAgreesWithMathBig(t *testing.T) {
	g := RFC3526()
	random := rand.NewChaCha8([32]byte{})
	peer := g.Public([]byte{0x08, 0x01})
	for range 16 {
		private := make([]byte, g.PrivateSize)
		_, _ = random.Read(private)
		x := new(big.Int).SetBytes(private)
		y := new(big.Int).Exp(big.NewInt(generator), x, g.modulus)
		if got := g.Public(private); !bytes.Equal(got, y.FillBytes(make([]byte, y.BitLen()/8+1))) {
			t.Errorf("public value %x, want %x with a sign bit", got, y)
		}
		if want := y.Exp(new(big.Int).SetBytes(peer), x, g.modulus).Bytes(); !bytes.Equal(g.Shared(private, peer), want) {
			t.Errorf("the secret is not %x", want)
		}
	}
	if got := g.Shared([]byte{8}, []byte{2}); !bytes.Equal(got, []byte{1, 0}) {
		t.Errorf("2^8 is %x, want it without leading zeros", got)
	}
}
