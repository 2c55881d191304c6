package engine

import "sync/atomic"

// states is a connection's values, as a list that only grows.
type states = atomic.Pointer[stateEntry]

// stateEntry is one of a connection's values, each of a different type.
type stateEntry struct {
	value any // a *T
	next  *stateEntry
}

// State returns the connection's own value of type T, which starts as zero:
//
//	s := engine.State[session](c)
//
// It is the same pointer every time, from any goroutine, and after the close. A
// connection has one value of each type, so use a type of your own. Its
// callbacks need no lock for the value; other goroutines do.
func State[T, M any](c *Conn[M]) *T { return stateIn[T](&c.state) }

func stateIn[T any](list *states) *T {
	for {
		first := list.Load()
		if v := findIn[T](first); v != nil {
			return v
		}
		if v := new(T); list.CompareAndSwap(first, &stateEntry{v, first}) {
			return v
		}
	}
}

// findState is like State, but returns nil for a value that has not been made.
func findState[T, M any](c *Conn[M]) *T { return findIn[T](c.state.Load()) }

func findIn[T any](e *stateEntry) *T {
	for ; e != nil; e = e.next {
		if v, ok := e.value.(*T); ok {
			return v
		}
	}
	return nil
}
