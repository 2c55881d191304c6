package budget

// holders is a set of accounts, each named by a letter. It records whom a budget wakes.
type holders[A InputAccount | OutputAccount] struct {
	accounts ['z' + 1]A
	woken    []byte
}

type wakerFunc func()

func (f wakerFunc) Wake() { f() }

func (h *holders[A]) get(name byte) (*A, Waker) {
	return &h.accounts[name], wakerFunc(func() { h.woken = append(h.woken, name) })
}

func (h *holders[A]) takeWoken() (woken string) {
	woken, h.woken = string(h.woken), nil
	return woken
}
