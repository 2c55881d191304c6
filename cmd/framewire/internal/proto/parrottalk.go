package proto

import (
	"bytes"
	"fmt"
	"log/slog"

	"github.com/framewire-go/framewire/cmd/framewire/internal/capture"
	"github.com/framewire-go/framewire/cmd/framewire/internal/cli"
	"github.com/framewire-go/framewire/codec/parrottalk"
	"github.com/framewire-go/framewire/loadgen"
)

type parrotTalkAdapter struct {
	secretFlags
	keyFile string
	config  parrottalk.Config
}

func (a *parrotTalkAdapter) register(f flagSet) {
	a.secretFlags.register(f)
	if f.use != ForDecode {
		f.StringVar(&a.keyFile, "key", "", "parrottalk: PEM `file` with the RSA identity key (default: a throwaway key)")
		f.StringVar(&a.config.PeerVatID, "peer", "", "parrottalk: accept only the peer with this `vatId`")
		f.BoolVar(&a.config.Legacy, "legacy", false, "parrottalk: also speak to the original implementations, in their weak DH group")
	}
	if f.use == ForLoad {
		f.BoolVar(&a.config.SkipVersionExchange, "skip-version-exchange", false, "parrottalk, with --legacy: start at IWant, as the newest Java original needs")
	}
}

func (a *parrotTalkAdapter) open(env Env) (_ Driver, err error) {
	var w wire[parrottalk.Message]
	w.Build = func(m *parrottalk.Message, r loadgen.Request) { m.Data = r.Payload }
	w.Check = func(m *parrottalk.Message, r loadgen.Request) bool { return bytes.Equal(m.Data, r.Payload) }
	w.Text = func(m *parrottalk.Message, _ *[]byte) []byte { return m.Data }
	w.printer.Describe = describeParrotTalk
	w.traits = Traits{KeyLog: a.keyLog, Inputs: []string{a.keyFile}}
	if env.use == ForDecode {
		return w.observing(parrottalk.Observe, "PARROTTALK_SECRET", &a.secretFlags, env)
	}

	config := a.config
	if config.SkipVersionExchange && !config.Legacy {
		return nil, cli.Usagef("--skip-version-exchange needs --legacy")
	}
	if config.KeyLogWriter, err = a.keyLogWriter(); err != nil {
		return nil, err
	}
	if a.keyFile == "" {
		config.Key, err = parrottalk.GenerateKey()
	} else {
		config.Key, err = parrottalk.LoadKey(a.keyFile)
	}
	if err != nil {
		return nil, fmt.Errorf("--key: %w", err)
	}
	w.Protocol = config.Protocol()
	w.traits.Identity = []slog.Attr{slog.String("vat_id", parrottalk.VatID(&config.Key.PublicKey))}
	if config.Legacy && config.PeerVatID == "" {
		w.traits.TimeoutHint = "ParrotTalk's Java original answers only when asked for its own vatId, so give that with --peer"
	}
	return w, nil
}

func describeParrotTalk(l *capture.Line, m *parrottalk.Message) error {
	object, err := m.MarshalJSON()
	if err == nil {
		l.Merge(object)
	}
	return err
}
