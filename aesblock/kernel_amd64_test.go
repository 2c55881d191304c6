//go:build !purego

package aesblock

import (
	"bytes"
	"os"
	"os/exec"
	"testing"
)

func TestSwitches(t *testing.T) {
	for setting, warning := range map[string]string{
		"FRAMEWIRE_AES=stdlib": "",
		"GODEBUG=fips140=on":   "",
		"FRAMEWIRE_AES=std":    `the only value of FRAMEWIRE_AES is "stdlib", so that is used value=std`,
	} {
		cmd := exec.CommandContext(t.Context(), os.Args[0], "-test.v", "-test.run=^TestKernelsInUse$")
		cmd.Env = append(os.Environ(), setting)
		out, err := cmd.CombinedOutput()
		if err != nil || !bytes.Contains(out, []byte("in use: stdlib, stdlib, *gcm.")) ||
			!bytes.Contains(out, []byte(warning)) || bytes.Contains(out, []byte("WARN")) != (warning != "") {
			t.Errorf("%s gave %v:\n%s", setting, err, out)
		}
	}
}
