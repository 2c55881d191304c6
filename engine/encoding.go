package engine

import (
	"reflect"
	"unique"

	"github.com/framewire-go/framewire/codec"
	"github.com/framewire-go/framewire/engine/internal/driver"
	"github.com/framewire-go/framewire/internal/stack"
	"github.com/framewire-go/framewire/pool"
)

// encoding is a Codec as Send uses it, with the answers that Send needs for every message.
type encoding[M any] struct {
	family   family // zero if the codec has state
	codec    stack.Codec[M]
	verbatim codec.Verbatim[M] // the codec, if it is one
	vectored codec.Vectored[M] // the same
}

// family stands for the connections that encode a message to the same bytes.
type family = unique.Handle[familyKey]

type familyKey struct {
	host *driver.Host // which decides the codec.Env

	// These tell one Protocol from another. Functions cannot be compared, but their
	// Values are equal if they are copies of one function value.
	newCodec reflect.Value
	layers   *codec.NewLayer
	nLayers  int

	variant uint32
}

// newEncoding resolves a Codec that p has made.
func newEncoding[M any](host *driver.Host, p *codec.Protocol[M], made stack.Codec[M]) encoding[M] {
	e := encoding[M]{codec: made, verbatim: made.Verbatim()}
	if variant, stateless := made.Variant(); stateless {
		key := familyKey{host: host, newCodec: reflect.ValueOf(p.NewCodec), nLayers: len(p.Layers), variant: variant}
		if len(p.Layers) > 0 {
			key.layers = &p.Layers[0]
		}
		e.family, e.vectored = unique.Make(key), made.Vectored()
	}
	return e
}

func (e *encoding[M]) stateless() bool { return e.family != family{} }

// encode is a driver.Encode for m.
func (e *encoding[M]) encode(dst *pool.Buffer, m *M) (rest []byte, err error) {
	if e.vectored != nil {
		return e.vectored.EncodeHead(dst, *m)
	}
	return nil, e.codec.Encode(dst, *m)
}

// estimateSize stands in for the size of m on the wire, where a Codec with state cannot be
// asked. It counts the strings and slices in m. It follows no pointer but m itself,
// since what that leads to may be changing.
func estimateSize[M any](m M) int {
	return contentSize(reflect.Indirect(reflect.ValueOf(m)), maxEstimateDepth)
}

// maxEstimateDepth ends the walk through a slice that contains itself.
const maxEstimateDepth = 8

func contentSize(v reflect.Value, depth int) (size int) {
	switch kind := v.Kind(); {
	case depth == 0:
	case kind == reflect.String:
		return v.Len()
	case kind == reflect.Struct:
		for i := range v.NumField() {
			size += contentSize(v.Field(i), depth-1)
		}
	case kind == reflect.Slice || kind == reflect.Array:
		element := v.Type().Elem()
		size = v.Len() * int(element.Size())
		if element.Kind() > reflect.Complex128 { // it is no number
			for i := range v.Len() {
				size += contentSize(v.Index(i), depth-1)
			}
		}
	}
	return size
}
