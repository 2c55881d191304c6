package sock

import (
	"net"
	"reflect"
	"syscall"
)

// maxWrappers ends the search through a wrapper that leads back to itself.
const maxWrappers = 16

// exposed returns the outermost of c and the connections under it that is a T.
// It follows only wrappers that offer what they wrap, so the result may be used
// to act on the connection.
func exposed[T any](c net.Conn) (T, bool) { return search[T](c, unwrap) }

// underlying is like exposed, but also looks into wrappers that just embed a
// net.Conn. Those have not offered it, so the result must not be used to move or
// end the stream.
func underlying[T any](c net.Conn) (T, bool) {
	return search[T](c, func(c net.Conn) net.Conn {
		if inner := unwrap(c); inner != nil {
			return inner
		}
		return embedded[net.Conn](c)
	})
}

func search[T any, W comparable](c W, inner func(W) W) (found T, ok bool) {
	var none W
	for depth := 0; c != none && depth < maxWrappers; depth++ {
		if found, ok = any(c).(T); ok {
			break
		}
		c = inner(c)
	}
	return found, ok
}

func unwrap(c net.Conn) net.Conn {
	switch c := c.(type) {
	case interface{ NetConn() net.Conn }: // as crypto/tls has it
		return c.NetConn()
	case interface{ Raw() net.Conn }: // as PROXY protocol libraries have it
		return c.Raw()
	}
	return nil
}

// embedded returns the W that the wrapper c embeds, or nil.
func embedded[W any](c W) (none W) {
	v := reflect.Indirect(reflect.ValueOf(c))
	if v.Kind() != reflect.Struct {
		return none
	}
	for i := range v.NumField() {
		if field := v.Type().Field(i); field.Anonymous && field.IsExported() {
			if inner, ok := reflect.TypeAssert[W](v.Field(i)); ok {
				return inner
			}
		}
	}
	return none
}

// control calls f with the descriptor of c.
func control(c syscall.Conn, f func(fd int)) error {
	raw, err := c.SyscallConn()
	if err != nil {
		return err
	}
	return raw.Control(func(fd uintptr) { f(int(fd)) })
}
