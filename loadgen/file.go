package loadgen

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"io/fs"

	"github.com/framewire-go/framewire/internal/textfile"
)

const (
	fileFormat  = "framewire-load"
	fileVersion = 1 // fields may be added within a version, but never change their meaning

	maxFileSize = 2 << 30
)

type fileHeader struct {
	Format  string `json:"format"`
	Version int    `json:"version"`
}

// WriteJSON writes r as a versioned result file, which [ReadResults] reads.
func (r *Result) WriteJSON(w io.Writer) error {
	encoder := json.NewEncoder(w)
	encoder.SetIndent("", "  ")
	encoder.SetEscapeHTML(false)
	return encoder.Encode(struct {
		fileHeader
		Summary fileDigest `json:"summary"`
		*Result
	}{fileHeader{fileFormat, fileVersion}, summaryOf(r), r})
}

// ReadResults reads what [Result.WriteJSON] wrote: one result, or several back to
// back, of up to 2 GiB in all. It refuses one that is damaged or whose totals
// disagree.
func ReadResults(r io.Reader) ([]*Result, error) {
	tooLarge := errors.New("not a load result: it is 2 GiB or more")
	if file, ok := r.(fs.File); ok {
		if info, err := file.Stat(); err == nil && info.Mode().IsRegular() && info.Size() >= maxFileSize {
			return nil, tooLarge
		}
	}
	raw, err := io.ReadAll(io.LimitReader(r, maxFileSize))
	if err != nil {
		return nil, err
	}
	if int64(len(raw)) == maxFileSize {
		return nil, tooLarge
	}
	text, err := textfile.Decode(raw)
	if err != nil {
		return nil, fmt.Errorf("not a load result: %w", err)
	}
	if len(bytes.TrimSpace(text)) == 0 {
		return nil, errors.New("not a load result: it is empty")
	}
	var results []*Result
	for line := 1; len(bytes.TrimSpace(text)) > 0; {
		one := text // if it is not JSON, parseResult says why
		if decoder := json.NewDecoder(bytes.NewReader(text)); decoder.Decode(new(json.RawMessage)) == nil {
			one = text[:decoder.InputOffset()]
		}
		result, err := parseResult(one, line)
		if err != nil {
			if len(results) > 0 {
				err = fmt.Errorf("result %d: %w", len(results)+1, err)
			}
			return nil, err
		}
		results = append(results, result)
		text, line = text[len(one):], line+bytes.Count(one, []byte("\n"))
	}
	return results, nil
}

// parseResult reads one result, whose text begins on the given line of its file.
func parseResult(text []byte, line int) (*Result, error) {
	var header fileHeader
	if err := json.Unmarshal(text, &header); err != nil {
		return nil, fmt.Errorf("not a load result: %w", locate(text, line, err))
	}
	switch {
	case header.Format != fileFormat:
		return nil, fmt.Errorf("not a load result: its format is %q, not %q", header.Format, fileFormat)
	case header.Version != fileVersion:
		return nil, fmt.Errorf("the load result has version %d, and this release reads version %d", header.Version, fileVersion)
	}
	result := new(Result)
	if err := json.Unmarshal(text, result); err != nil {
		return nil, fmt.Errorf("damaged load result: %w", locate(text, line, err))
	}
	if err := result.checkConsistency(); err != nil {
		return nil, fmt.Errorf("damaged load result: %w", err)
	}
	return result, nil
}

// locate adds the line to a JSON error that has a position.
func locate(text []byte, firstLine int, err error) error {
	var offset int64
	if e, ok := errors.AsType[*json.SyntaxError](err); ok {
		offset = e.Offset
	} else if e, ok := errors.AsType[*json.UnmarshalTypeError](err); ok {
		offset = e.Offset
	} else {
		return err
	}
	return fmt.Errorf("line %d: %w", firstLine+bytes.Count(text[:min(offset, int64(len(text)))], []byte("\n")), err)
}
