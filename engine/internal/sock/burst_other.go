//go:build !linux || framewire_portable

package sock

import "iter"

// Burst yields nothing: here, package net accepts every connection.
func (*Listener) Burst(Socket) iter.Seq[Accepted] { return noBurst }
