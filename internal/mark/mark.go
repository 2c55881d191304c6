// Package mark records which rare paths of the engine have run, so that a test
// fails when the simulation stops reaching one of them.
package mark

import "sync/atomic"

// Mark stands for one path. Keep it in a package-level variable beside that path.
type Mark struct {
	path    string
	reached atomic.Bool
}

var all []*Mark

// New returns the Mark for a path, which is described by what happens on it. Call
// it only while packages are initialised.
func New(path string) *Mark {
	m := &Mark{path: path}
	all = append(all, m)
	return m
}

// Reach records that the path has run. After the first time it only reads.
func (m *Mark) Reach() {
	if !m.reached.Load() {
		m.reached.Store(true)
	}
}

// Reset forgets which paths have run.
func Reset() {
	for _, m := range all {
		m.reached.Store(false)
	}
}

// Unreached returns the paths that have not run since the last Reset.
func Unreached() (paths []string) {
	for _, m := range all {
		if !m.reached.Load() {
			paths = append(paths, m.path)
		}
	}
	return paths
}
