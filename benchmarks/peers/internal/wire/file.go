package wire

import "math/rand/v2"

// FileSize is the length of the [File].
const FileSize = 1 << 20

// The lines of [Download], each without its newline.
const (
	FileRequest = "GET file"
	SizeLine    = "1048576"
)

// File returns the content of the file in [Download], which is the same in every process.
func File() []byte {
	content := make([]byte, FileSize)
	_, _ = rand.NewChaCha8([32]byte{}).Read(content) // it never fails
	return content
}
