package textfile

import (
	"bytes"
	"errors"
	"io/fs"
	"math"
	"os"
	"path/filepath"
	"strings"
	"testing"
)

func writeFile(t *testing.T, content []byte) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), "data")
	if err := os.WriteFile(path, content, 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}

func TestReadFileWithinTheLimit(t *testing.T) {
	for _, size := range []int{0, 1, 3*pieceSize + 1} {
		want := bytes.Repeat([]byte("\xFF\r\n"), size)[:size]
		for _, limit := range []int{size, math.MaxInt} {
			if got, err := ReadFile(writeFile(t, want), limit); err != nil || !bytes.Equal(got, want) || cap(got) != size {
				t.Errorf("%d bytes, limit %d: got %d in a buffer of %d, %v", size, limit, len(got), cap(got), err)
			}
		}
	}
}

func TestReadFileErrorsNameThePath(t *testing.T) {
	for limit, want := range map[int]string{0: "0 bytes", 1500: "1500 bytes", 1536 << 10: "1536 KiB", 1 << 20: "1 MiB"} {
		path := writeFile(t, make([]byte, limit+1))
		if _, err := ReadFile(path, limit); err == nil || err.Error() != path+" is over the limit of "+want {
			t.Errorf("got %v, want a limit of %s", err, want)
		}
	}
	dir := t.TempDir()
	if _, err := ReadFile(dir, 1<<20); err == nil || !strings.Contains(err.Error(), dir) {
		t.Errorf("a folder: got %v", err)
	}
	if _, err := ReadFile(filepath.Join(dir, "absent"), 1); !errors.Is(err, fs.ErrNotExist) {
		t.Errorf("an absent file: got %v", err)
	}
}
