package sim_test

// This file measures the memory that a connection really holds. It asks the engine
// nothing. It follows the connection's pointers as the collector would, and adds up
// the pooled buffers that it finds, so it also sees one that the accounts forget.

import (
	"reflect"
	"slices"
	"strings"

	"github.com/framewire-go/framewire/engine/internal/driver"
	"github.com/framewire-go/framewire/engine/internal/machine"
	"github.com/framewire-go/framewire/engine/internal/machine/budget"
	"github.com/framewire-go/framewire/engine/internal/machine/input"
	"github.com/framewire-go/framewire/engine/internal/machine/output"
	"github.com/framewire-go/framewire/pool"
)

// use is what a buffer is for, which follows from where it was found.
type use uint8

const (
	forInput use = iota
	forOutput
	forSharing
	forWorker
	forPiece
	uses
)

// footprint is the storage of one connection, by its use.
type footprint struct {
	storage [uses]int
	lent    int // the part of the input that is kept only for a message on loan
}

func (w *walker) footprintOf(c *driver.Conn) footprint {
	w.buffers, w.visited, w.lent = w.buffers[:0], w.visited[:0], 0
	root := reflect.ValueOf(c.App()).Elem()
	w.walk(root, shapeOf(root.Type()), forInput)
	f := footprint{lent: w.lent}
	for _, b := range w.buffers {
		f.storage[b.use] += b.Cap()
	}
	return f
}

// walker finds each buffer once.
type walker struct {
	buffers []foundBuffer
	visited []visit
	lent    int
}

type foundBuffer struct {
	*pool.Buffer
	use use
}

type visit struct {
	address uintptr
	shape   *shape
}

func (w *walker) walk(v reflect.Value, s *shape, u use) {
	switch v.Kind() {
	case reflect.Struct:
		w.walkStruct(v, s, max(u, s.use))
	case reflect.Slice, reflect.Array:
		for i := range v.Len() {
			w.walk(v.Index(i), s.element, u)
		}
	case reflect.Pointer:
		if at := (visit{v.Pointer(), s}); at.address != 0 && !slices.Contains(w.visited, at) {
			w.visited = append(w.visited, at)
			w.walk(v.Elem(), s.element, u)
		}
	case reflect.Interface:
		if v.IsNil() {
			return
		}
		if inner := shapeOf(v.Elem().Type()); inner != nil {
			w.walk(v.Elem(), inner, u)
		}
	}
}

func (w *walker) walkStruct(v reflect.Value, s *shape, u use) {
	switch {
	case s.isBuffer:
		w.note((*pool.Buffer)(v.Addr().UnsafePointer()), u)
	case s.isMailbox:
		w.lent = (*input.Mailbox)(v.Addr().UnsafePointer()).LentWeight()
	}
	for _, f := range s.fields {
		w.walk(v.Field(f.index), f.shape, u)
	}
}

func (w *walker) note(b *pool.Buffer, u use) {
	if i := slices.IndexFunc(w.buffers, func(f foundBuffer) bool { return f.Buffer == b }); i >= 0 {
		w.buffers[i].use = max(w.buffers[i].use, u)
	} else if b.Cap() > 0 {
		w.buffers = append(w.buffers, foundBuffer{b, u})
	}
}

// shape is the parts of a type that can lead to a buffer.
type shape struct {
	isBuffer, isMailbox bool
	use                 use
	element             *shape
	fields              []field
}

type field struct {
	index int
	shape *shape
}

// shapes starts with nil for the types that belong to more than one connection.
var shapes = map[reflect.Type]*shape{
	reflect.TypeFor[*driver.Host]():    nil,
	reflect.TypeFor[*driver.Loop]():    nil,
	reflect.TypeFor[*driver.Conn]():    nil,
	reflect.TypeFor[*machine.Config](): nil,
	reflect.TypeFor[*budget.Output]():  nil,
	reflect.TypeFor[pool.Buffer]():     {isBuffer: true},
}

// shapeOf returns nil for a type that cannot lead to a buffer of the connection's.
func shapeOf(t reflect.Type) *shape {
	s, known := shapes[t]
	if known {
		return s
	}
	s = &shape{isMailbox: t == reflect.TypeFor[input.Mailbox]()}
	shapes[t] = s // a type may lead back to itself
	switch t {
	case reflect.TypeFor[output.Queue](), reflect.TypeFor[output.Replies]():
		s.use = forOutput
	case reflect.TypeFor[output.WorkerCork]():
		s.use = forWorker
	case reflect.TypeFor[driver.Stream]():
		s.use = forPiece
	case reflect.TypeFor[output.Shared]():
		s.use = forSharing
	}
	switch t.Kind() {
	case reflect.Pointer, reflect.Slice, reflect.Array:
		s.element = shapeOf(t.Elem())
	case reflect.Struct:
		s.fields = fieldsOf(t)
	}
	if s.element == nil && s.fields == nil && t.Kind() != reflect.Interface {
		s, shapes[t] = nil, nil
	}
	return s
}

// walked reports whether a struct can be the engine's and one connection's. The TLS Layer
// is left out, because its handshake runs on a goroutine that the World does not control.
func walked(t reflect.Type) bool {
	_, path, ours := strings.Cut(t.PkgPath(), "/framewire/")
	return ours && !strings.HasPrefix(path, "engine/internal/sim") && path != "engine/internal/tlslayer" &&
		!strings.HasPrefix(t.Name(), "endpoint[")
}

func fieldsOf(t reflect.Type) (fields []field) {
	if !walked(t) {
		return nil
	}
	for i := range t.NumField() {
		if s := shapeOf(t.Field(i).Type); s != nil {
			fields = append(fields, field{i, s})
		}
	}
	return fields
}
