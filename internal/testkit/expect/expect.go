// Package expect has the assertions that the tests of several packages share.
package expect

import "testing"

// Equal ends the test unless got is want. The message begins with what.
func Equal[T comparable](tb testing.TB, what string, got, want T) {
	if got != want {
		tb.Helper() // it is slow, and some tests compare in long loops
		tb.Fatalf("%s: got %+v, want %+v", what, got, want)
	}
}
