//go:build linux

package servers

import (
	"errors"
	"fmt"
	"os"

	"github.com/framewire-go/framewire/benchmarks/peers/internal/wire"
)

var errNoSuchFile = errors.New("the request is not for the file")

// cachedFile holds [wire.File] in the page cache. It has no name, because a server is
// killed and cannot remove one.
type cachedFile struct{ file *os.File }

func newCachedFile() (cachedFile, error) {
	f, err := os.CreateTemp("", "peers")
	if err != nil {
		return cachedFile{}, err
	}
	_, err = f.Write(wire.File())
	return cachedFile{f}, errors.Join(err, os.Remove(f.Name()))
}

// open opens the file anew, with an offset of its own.
func (f cachedFile) open() (*os.File, error) {
	return os.Open(fmt.Sprint("/proc/self/fd/", f.file.Fd()))
}
