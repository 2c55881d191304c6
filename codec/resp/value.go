package resp

import (
	"bytes"
	"iter"
	"strconv"
)

// Kind is the type of a [Value].
type Kind uint8

// The kinds of RESP2, and the field of a [Value] that each one uses.
const (
	SimpleString Kind = iota + 1 // Bytes, without CR or LF
	SimpleError                  // Bytes, without CR or LF, such as "ERR no such key"
	Integer                      // Int
	BulkString                   // Bytes
	Array                        // an aggregate
	NullString                   // a missing BulkString
	NullArray                    // a missing Array
)

// The kinds that RESP3 adds. Send them only to a client that asked for them with
// "HELLO 3".
const (
	Null           Kind = iota + NullArray + 1 // any missing value
	Boolean                                    // Int: 1 is true and 0 is false
	Double                                     // Bytes: a decimal number, "inf", "-inf" or "nan"
	BigNumber                                  // Bytes: decimal digits, perhaps after a sign
	BulkError                                  // Bytes
	VerbatimString                             // Bytes: a format of three bytes, a colon and the text
	Map                                        // an aggregate of keys and values in turn
	Set                                        // an aggregate
	Push                                       // an aggregate that answers no command
)

// kinds gives each Kind's name, and the byte that starts it on the wire.
var kinds = [...]struct {
	name   string
	marker byte
}{
	SimpleString:   {"simple_string", '+'},
	SimpleError:    {"simple_error", '-'},
	Integer:        {"integer", ':'},
	BulkString:     {"bulk_string", '$'},
	Array:          {"array", '*'},
	NullString:     {"null_string", '$'},
	NullArray:      {"null_array", '*'},
	Null:           {"null", '_'},
	Boolean:        {"boolean", '#'},
	Double:         {"double", ','},
	BigNumber:      {"big_number", '('},
	BulkError:      {"bulk_error", '!'},
	VerbatimString: {"verbatim_string", '='},
	Map:            {"map", '%'},
	Set:            {"set", '~'},
	Push:           {"push", '>'},
}

// String returns the kind's name, such as "bulk_string".
func (k Kind) String() string {
	if k == 0 || int(k) >= len(kinds) {
		return "kind_" + strconv.Itoa(int(k))
	}
	return kinds[k].name
}

func (k Kind) isAggregate() bool { return k == Array || k == Map || k == Set || k == Push }

// Value is one command or reply. Write a simple one as a literal, such as
// Value{Kind: Integer, Int: 1}, and make an aggregate with [Aggregate], [Command]
// or [ParseCommand].
//
// A received Value and its elements are views of the input, borrowed until the
// handler returns, or until the next Receive. To keep one longer, use Clone. It
// may be sent on as it is, or as an element of another. It then keeps its
// sender's spelling and attributes, which Redis may refuse. So build a command
// anew before you pass it to a connection that clients share.
type Value struct {
	Kind  Kind
	Bytes []byte
	Int   int64

	// An aggregate's elements are in one of three forms. Those that arrived stay
	// encoded until they are asked for, so that decoding allocates nothing.
	count   int
	built   []Value
	encoded []byte
	words   []byte // a command as it was typed

	attributes []byte // encoded, with their headers
}

// Aggregate returns an Array, Map, Set or Push. It borrows the elements, so one
// slice of them can serve for reply after reply.
func Aggregate(kind Kind, elements ...Value) Value {
	return Value{Kind: kind, count: len(elements), built: elements}
}

// Command returns an Array of BulkStrings, which is how a client sends a command.
// It copies the arguments. [Aggregate] and [ParseCommand] do not.
func Command(args ...string) Value {
	elements := make([]Value, len(args))
	for i, arg := range args {
		elements[i] = Value{Kind: BulkString, Bytes: []byte(arg)}
	}
	return Aggregate(Array, elements...)
}

// IsNull reports whether v is a Null, a NullString or a NullArray.
func (v Value) IsNull() bool { return v.Kind == Null || v.Kind == NullString || v.Kind == NullArray }

// Len returns the number of an aggregate's elements, and zero for other kinds. A
// Map's keys and values each count.
func (v Value) Len() int { return v.count }

// Elements yields an aggregate's elements in order, borrowed as v is. It
// allocates nothing, except for a typed word that holds an escape.
func (v Value) Elements() iter.Seq[Value] {
	return func(yield func(Value) bool) {
		for rest := v; rest.count > 0; {
			if !yield(rest.shift()) {
				return
			}
		}
	}
}

// shift takes the first element off an aggregate that has one.
func (v *Value) shift() (first Value) {
	v.count--
	switch {
	case v.built != nil:
		first, v.built = v.built[0], v.built[1:]
	case v.words != nil:
		var w word
		v.words, _ = w.cut(v.words) // ParseCommand has checked them
		first = Value{Kind: BulkString, Bytes: w.bytes()}
	default:
		v.encoded = v.encoded[view(v.encoded, &first):]
	}
	return first
}

// Args appends a command's name and arguments to dst, borrowed as v is. It
// reports false if v is not a command: an Array of one or more BulkStrings.
func (v Value) Args(dst [][]byte) (args [][]byte, ok bool) {
	if v.Kind != Array || v.count == 0 {
		return dst, false
	}
	args = dst
	for v.count > 0 {
		// This is every server's hot path, so it avoids making a Value.
		if size, n := plainLength(v.encoded, '$'); n > 0 {
			args = append(args, v.encoded[n:n+size:n+size])
			v.encoded = v.encoded[n+size+len(crlf):]
			v.count--
			continue
		}
		arg := v.shift()
		if arg.Kind != BulkString {
			return dst, false
		}
		args = append(args, arg.Bytes)
	}
	return args, true
}

// Attributes yields the keys and values that a RESP3 peer attached to v as side
// information. They are sent on with v.
func (v Value) Attributes() iter.Seq2[Value, Value] {
	return func(yield func(key, value Value) bool) {
		for rest := v.attributes; len(rest) > 0; {
			var h header
			_ = h.read(rest, 0) // Decode has checked it
			pairs := Value{count: h.count, encoded: rest[h.size:]}
			for pairs.count > 0 {
				if !yield(pairs.shift(), pairs.shift()) {
					return
				}
			}
			rest = pairs.encoded
		}
	}
}

// Clone returns a copy that shares no memory with v.
func (v Value) Clone() *Value {
	v.Bytes, v.attributes = bytes.Clone(v.Bytes), bytes.Clone(v.attributes)
	v.encoded, v.words = bytes.Clone(v.encoded), bytes.Clone(v.words)
	if original := v.built; original != nil {
		v.built = make([]Value, len(original))
		for i, element := range original {
			v.built[i] = *element.Clone()
		}
	}
	return &v
}
