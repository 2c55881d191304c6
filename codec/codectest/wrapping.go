package codectest

import (
	"errors"
	"fmt"
	"reflect"
	"slices"
	"strings"

	"github.com/framewire-go/framewire/codec"
)

// This file finds a wrapper that hides an optional method. Nothing that the wrapper does
// shows what is missing, so the check looks at its fields, for another Codec or Layer.

// ability is an optional method whose loss changes what a connection does.
type ability struct{ method, loss string }

var (
	binding = ability{"Bind", "what the handshake agreed, such as compression"}

	codecAbilities = []ability{
		binding,
		{"Ping", "keep-alive pings"},
		{"Close", "the close frame"},
		{"CloseIsFinal", "the end of work for a peer that has left"},
		{"Expansion", "the input budget's count of inflated messages"},
		{"Finish", "a last message that the end of the stream completes"},
		{"Pushed", "the difference between a push and a reply"},
		{"Fragment", "the framing of files and readers"},
	}
	layerAbilities = []ability{
		{"Close", "the close frame"},
		{"CloseIsFinal", "the end of work for a peer that has left"},
		{"Hold", "the pause after the handshake"},
		{"Carry", "the framing of messages"},
	}
)

func (c *checker[M]) wrapping() error {
	conv, err := c.connect(whole)
	if err != nil {
		return err
	}
	for _, d := range conv {
		hidden := hides(reflect.ValueOf(d.to.Codec.Own()), codecAbilities, "codec.Wrap", maxDepth)
		for _, layer := range d.to.Stack.Layers() {
			hidden = append(hidden, hides(reflect.ValueOf(layer), layerAbilities, "codec.WrapLayer", maxDepth)...)
		}
		if len(hidden) > 0 { // the other side would say much the same
			slices.Sort(hidden) // what is inside codec.Wrap is found twice
			return errors.New(strings.Join(slices.Compact(hidden), "\n"))
		}
	}
	return nil
}

// maxDepth ends the search among Codecs that refer to each other.
const maxDepth = 16

// hides describes each wrapper at or below v that lacks an ability of what it holds.
func hides(v reflect.Value, abilities []ability, remedy string, depth int) (found []string) {
	if depth == 0 {
		return nil
	}
	for _, inner := range held(v) {
		var lost []string
		for _, a := range abilities {
			if !isOurs(v) && !hasMethod(v, a.method) && has(inner, a, depth) {
				lost = append(lost, fmt.Sprintf("%s (%s)", a.method, a.loss))
			}
		}
		if len(lost) > 0 {
			found = append(found, fmt.Sprintf("%v hides these methods of the %v inside it: %s; build it with %s", v.Type(), inner.Type(), strings.Join(lost, ", "), remedy))
		}
		found = append(found, hides(inner, abilities, remedy, depth-1)...)
	}
	return found
}

// has reports whether v has an ability. The result of codec.Wrap has nearly every method,
// and that of codec.WrapLayer none, so for those it depends on what they hold.
func has(v reflect.Value, a ability, depth int) bool {
	parts := held(v)
	if !isOurs(v) || len(parts) == 0 || depth == 0 {
		return hasMethod(v, a.method)
	}
	return (hasMethod(v, a.method) || hasMethod(v, "Parts")) && slices.ContainsFunc(parts, func(part reflect.Value) bool { return has(part, a, depth-1) })
}

// held returns the Codecs, or the Layers, that v has in fields of an interface type, and
// in those of the structs that it contains.
func held(v reflect.Value) (found []reflect.Value) {
	kind := "Decode"
	if hasMethod(v, "Seal") {
		kind = "Seal"
	}
	for fields := []reflect.Value{reflect.Indirect(v)}; len(fields) > 0; fields = fields[1:] {
		switch f := fields[0]; {
		case f.Kind() == reflect.Interface && !f.IsNil() && isContract(f.Type(), kind):
			found = append(found, f.Elem())
		case f.Kind() == reflect.Struct:
			for i := range f.NumField() {
				fields = append(fields, f.Field(i))
			}
		case f.Kind() == reflect.Pointer && isOurs(v) && isOurs(f):
			fields = append(fields, f.Elem())
		}
	}
	return found
}

// isContract reports whether t is codec.Codec or codec.Layer, whichever has the given method.
func isContract(t reflect.Type, method string) bool {
	_, ok := t.MethodByName(method)
	return ok && t.PkgPath() == codecPackage
}

var codecPackage = reflect.TypeFor[codec.Env]().PkgPath()

// isOurs reports whether v is of package codec, whose wrappers hide nothing.
func isOurs(v reflect.Value) bool {
	v = reflect.Indirect(v)
	return v.IsValid() && v.Type().PkgPath() == codecPackage
}

func hasMethod(v reflect.Value, name string) bool {
	_, ok := v.Type().MethodByName(name)
	return ok
}
