package resp

import (
	"fmt"
	"strings"

	"github.com/framewire-go/framewire/codec"
	"github.com/framewire-go/framewire/pool"
)

// Close implements [codec.Closer]. A server's last reply is an error that says why it hangs
// up, if the client is waiting for an answer. Otherwise, as after an idle timeout, the
// client would take the error for the reply to its next command.
func (c *valueCodec) Close(dst *pool.Buffer, reason codec.Reason, cause error) {
	if why := explain(reason, cause); c.server && why != "" {
		appendLine(dst, SimpleError, []byte("ERR "+lineEnds.Replace(why)))
	}
}

var lineEnds = strings.NewReplacer("\r", " ", "\n", " ")

// explain gives the cause of a failure to decode, but none that comes from a handler, since
// that may be private. A handler that closes the connection can send its own error first.
func explain(reason codec.Reason, cause error) string {
	switch reason {
	case codec.ReasonMalformed, codec.ReasonTooLarge:
		return fmt.Sprintf("Protocol error: %.200s", strings.TrimPrefix(fmt.Sprint(cause), "resp: "))
	case codec.ReasonMessageTimeout:
		return "the command took too long to arrive"
	case codec.ReasonOverloaded:
		return "the command stalled while the server was short of memory"
	case codec.ReasonRefused:
		return "max number of clients reached" // client libraries look for Redis's own words
	case codec.ReasonPanic:
		return "internal error"
	default:
		return ""
	}
}
