package engine

// Turns returns a number that changes whenever the connection has had a turn.
func (c *Conn[M]) Turns() uint32 { return c.core.Turns() }
