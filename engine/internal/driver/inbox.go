package driver

import (
	"sync"
	"sync/atomic"
)

// inbox hands work from any goroutine to one loop.
//
// The rule: whatever a goroutine did before it called post or ring is seen by a
// round of the loop that begins afterwards. For that the loop calls take before
// it looks at anything else, and clears an item's flag before it serves the item.
// An item is in the inbox at most once, however often it is posted.
type inbox[T any] struct {
	wake func()

	mu    sync.Mutex
	items []T
	rung  bool // wake has been called since the last take
}

// post adds item, unless its flag says that it is there already.
func (b *inbox[T]) post(item T, flag *atomic.Bool) {
	if flag.Load() || flag.Swap(true) { // a load is much cheaper
		return
	}
	b.mu.Lock()
	defer b.mu.Unlock()
	b.items = append(b.items, item)
	b.ringLocked()
}

// postAll is post for several items, with one hand-over.
func (b *inbox[T]) postAll(items []T, flag func(T) *atomic.Bool) {
	b.mu.Lock()
	defer b.mu.Unlock()
	for _, item := range items {
		if !flag(item).Swap(true) {
			b.items = append(b.items, item)
		}
	}
	b.ringLocked()
}

// ring asks for a round of the loop.
func (b *inbox[T]) ring() {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.ringLocked()
}

func (b *inbox[T]) ringLocked() {
	if !b.rung {
		b.rung = true
		b.wake()
	}
}

// take returns the items, and keeps the empty slice for the next ones.
func (b *inbox[T]) take(empty []T) []T {
	b.mu.Lock()
	defer b.mu.Unlock()
	items := b.items
	b.items, b.rung = empty, false
	return items
}

// close makes sure that wake is not running, and is never called again.
func (b *inbox[T]) close() {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.wake = func() {}
}
