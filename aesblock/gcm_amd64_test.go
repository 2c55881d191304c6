//go:build !purego

package aesblock

import (
	"bytes"
	"crypto/aes"
	"encoding/binary"
	"fmt"
	"os/exec"
	"reflect"
	"regexp"
	"slices"
	"strings"
	"testing"
)

// A message would need 256 MiB for a carry into the counter's top byte, so this
// test sets the counter itself. It has the carry fall in each lane of each vector.
func TestCounterCarriesThroughEachByteAndNoFurther(t *testing.T) {
	key, nonce := randomBytes(newRNG(), 16), bytes.Repeat([]byte{0xff}, nonceSize)
	reference, err := aes.NewCipher(key)
	if err != nil {
		t.Fatal(err)
	}
	for _, k := range supportedGCMKernels()[1:] {
		g, _ := newVectorGCM(k, key).(*vectorGCM)
		for _, carry := range []uint32{1 << 8, 1 << 16, 1 << 24, 1 << 31, 0} {
			for before := range uint32(2*strideBlocks + 1) {
				want := make([]byte, 2*stride)
				for i := range uint32(2 * strideBlocks) {
					reference.Encrypt(want[i*BlockSize:], binary.BigEndian.AppendUint32(slices.Clone(nonce), carry-before+i))
				}
				alone, withHash := make([]byte, len(want)), make([]byte, len(want))
				m := g.begin(nonce)
				m.counter = carry - before
				m.crypt(alone, alone)
				m.counter = carry - before
				m.cryptAndHash(withHash, withHash, withHash)
				if !bytes.Equal(alone, want) || !bytes.Equal(withHash, want) {
					t.Fatalf("%v: the keystream from counter %#x is wrong", k, carry-before)
				}
			}
		}
	}
}

// A branch or an address can only come from the flags or a general register. So the
// time that the assembly takes is independent of keys and data if those never leave
// the vector registers, and no general register is loaded with any.
func TestSecretsStayInVectorRegisters(t *testing.T) {
	listing, err := exec.CommandContext(t.Context(), "go", "build", "-asmflags=-S", ".").CombinedOutput()
	if err != nil {
		t.Fatalf("%v\n%s", err, listing)
	}
	field := func(owner reflect.Type, name, register string) string {
		f, _ := owner.FieldByName(name)
		return strings.TrimPrefix(fmt.Sprintf("%d(%s)", f.Offset, register), "0")
	}
	public := []string{
		field(reflect.TypeFor[message](), "key", "R11"),
		field(reflect.TypeFor[message](), "counter", "R11"),
		field(reflect.TypeFor[vectorGCM](), "rounds", "AX"),
	}
	var (
		instruction = regexp.MustCompile(`gcm_\w+\.s:\d+\)\t(\w+)\t?(.*)`)
		vector      = regexp.MustCompile(`^[XYZ]\d+$`)

		// None of these sets a flag, or takes an address or a mask from a vector.
		vectorOperation = regexp.MustCompile(`^V(MOV(D|Q|DQU|DQU64)|AESENC(LAST)?|PCLMULQDQ|PXORQ?|PADDD|PSHUF[BD]|PS[LR]LDQ|PSLLQ|` +
			`PUNPCK[LH]QDQ|P(INS|EXT)R[BWDQ]|(INSERT|EXTRACT|BROADCAST|SHUF)I\w+)$`)
	)
	instructions := instruction.FindAllStringSubmatch(string(listing), -1)
	if len(instructions) < 500 {
		t.Fatalf("the listing has only %d instructions of GCM:\n%.2000s", len(instructions), listing)
	}
	for _, in := range instructions {
		name, operands := in[1], strings.Split(in[2], ", ")
		inMemory := func(operand string) bool { return strings.HasSuffix(operand, ")") }
		mayBeSecret := func(operand string) bool {
			return vector.MatchString(operand) || inMemory(operand) && !strings.HasSuffix(operand, "(FP)") && !slices.Contains(public, operand)
		}
		switch result := operands[len(operands)-1]; {
		case name == "TEXT" || name == "FUNCDATA" || name == "LEAQ":
		case vectorOperation.MatchString(name) && (vector.MatchString(result) || inMemory(result)):
		case slices.ContainsFunc(operands, mayBeSecret):
			t.Errorf("a secret may reach a general register or the flags at %s", in[0])
		}
	}
}
