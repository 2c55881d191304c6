// Rpc is a JSON-RPC 2.0 server over WebSocket, as something to try a load scenario on.
// Calls that take a while do not hold up those behind them, so its replies come out of
// order. When it stops, it logs how often each method was called.
package main

import (
	"context"
	"crypto/rand"
	"encoding/json"
	"log"
	"os"
	"os/signal"
	"sync"
	"time"

	"github.com/framewire-go/framewire/codec/websocket"
	"github.com/framewire-go/framewire/engine"
)

// reportTime is how long the method "report" takes.
const reportTime = 200 * time.Millisecond

type call struct {
	ID     json.RawMessage
	Method string
	Params struct{ Order string }
}

type reply struct {
	Version string          `json:"jsonrpc"`
	ID      json.RawMessage `json:"id"`
	Result  string          `json:"result,omitzero"`
	Error   failure         `json:"error,omitzero"`
}

type failure struct {
	Code    int    `json:"code"`
	Message string `json:"message"`
}

type conn = engine.Conn[websocket.Message]

// shop takes orders, each of which can be paid once.
type shop struct {
	mu     sync.Mutex
	unpaid map[string]bool
	calls  map[string]int // that succeeded, by method
}

func (s *shop) answer(c *conn, m *websocket.Message) error {
	var request call
	if err := json.Unmarshal(m.Data, &request); err != nil {
		return send(c, reply{Error: failure{-32700, "Parse error"}})
	}
	r := s.run(request)
	if request.Method == "report" {
		time.AfterFunc(reportTime, func() { _ = send(c, r) }) // the client may have gone
		return nil
	}
	return send(c, r)
}

func (s *shop) run(request call) reply {
	s.mu.Lock()
	defer s.mu.Unlock()
	r := reply{ID: request.ID}
	switch order := request.Params.Order; {
	case request.Method == "price", request.Method == "report":
		r.Result = "42"
	case request.Method == "create":
		r.Result = rand.Text()
		s.unpaid[r.Result] = true
	case request.Method == "pay" && s.unpaid[order]:
		r.Result = "paid"
		delete(s.unpaid, order)
	case request.Method == "pay":
		return reply{ID: r.ID, Error: failure{-32602, "Invalid params"}}
	default:
		return reply{ID: r.ID, Error: failure{-32601, "Method not found"}}
	}
	s.calls[request.Method]++
	return r
}

func send(c *conn, r reply) error {
	r.Version = "2.0"
	data, err := json.Marshal(r)
	if err != nil {
		return err
	}
	return c.Send(&websocket.Message{Text: true, Data: data})
}

func newServer() (*shop, *engine.Server[websocket.Message]) {
	s := &shop{unpaid: map[string]bool{}, calls: map[string]int{}}
	return s, &engine.Server[websocket.Message]{Protocol: websocket.Config{}.Protocol(), OnMessage: s.answer}
}

func main() {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt)
	defer stop()
	s, srv := newServer()
	if err := srv.ListenAndServe(ctx, "127.0.0.1:9000"); err != nil {
		log.Print(err)
	}
	log.Print("calls: ", s.calls)
}
