package scenario

import (
	"crypto/sha256"
	"sync"
)

// fillerSalts keeps the draws of a Filler apart from those of a scenario's own placeholders.
const fillerSalts = 1 << 30

// Filler fills in the placeholders of texts from outside a scenario's file, such as the
// URL that a connection asks for. They mean what they do in a first connect step. Any number
// of goroutines may use it.
type Filler struct {
	scenario *Scenario

	mu        sync.Mutex
	scope     *scope
	templates map[string]*Template
}

// NewFiller takes a scenario that has been fitted, or nil if the run has none.
func NewFiller(s *Scenario) *Filler {
	if s == nil {
		s = &Scenario{idStride: 1}
	}
	c := &compiler{scenario: s, salts: fillerSalts, digest: sha256.New()}
	return &Filler{scenario: s, scope: c.newScope(true), templates: map[string]*Template{}}
}

// Values returns those for the dial with the given number, at a time in Unix nanoseconds.
func (f *Filler) Values(seed uint64, connection int, dial uint64, now int64) *Values {
	v := f.scenario.NewValues(seed, connection, &now)
	v.Select(&Turn{Step: &Step{id: f.scenario.idStride - 1}}, dial)
	return &v
}

// Fill passes the value of each placeholder through escape, unless that is nil.
func (f *Filler) Fill(text string, escape func(string) string, v *Values) (string, error) {
	t, err := f.template(text)
	if err != nil {
		return "", err
	}
	var filled []byte
	for _, p := range t.parts {
		switch {
		case p.fill == nil:
			filled = append(filled, p.text...)
		case escape == nil:
			filled = p.fill(filled, v)
		default:
			filled = append(filled, escape(string(p.fill(nil, v)))...)
		}
	}
	return string(filled), nil
}

func (f *Filler) template(text string) (t *Template, err error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	if t = f.templates[text]; t == nil {
		if t, err = f.scope.template(text, false); err != nil {
			return nil, printable{err}
		}
		f.templates[text] = t
	}
	return t, nil
}
