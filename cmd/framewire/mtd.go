package main

import (
	"encoding/hex"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"strings"

	"github.com/spf13/cobra"

	"github.com/framewire-go/framewire/cmd/framewire/internal/cli"
	"github.com/framewire-go/framewire/cmd/framewire/internal/hexdump"
	"github.com/framewire-go/framewire/cmd/framewire/internal/proto"
	"github.com/framewire-go/framewire/codec/mqttmtd"
	"github.com/framewire-go/framewire/mtdauth"
)

// The original server's ports, on loopback.
const (
	defaultIssuerAddr   = "127.0.0.1:3000"
	defaultVerifierAddr = "127.0.0.1:3001"
)

func newMTDCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "mtd",
		Short: "Run the MQTT-MTD auth server, or ask one for tokens",
		Long: `Run the MQTT-MTD auth server, or ask one for tokens.

The issuer gives clients with a certificate single-use tokens that stand in for
an MQTT topic. The verifier spends a token, and tells its topic and key.`,
		Example: `  framewire mtd serve --acl acl.yaml --tls-cert server.crt --tls-key server.key --tls-client-ca ca.crt
  framewire mtd issue --topic site/power --tls-ca ca.crt --tls-cert meter.crt --tls-key meter.key
  framewire mtd verify --token 8uGSuXDKCmMAvMF5`,
	}
	cmd.AddCommand(newMTDServeCommand(), newMTDIssueCommand(), newMTDVerifyCommand())
	return cmd
}

func newMTDIssueCommand() *cobra.Command {
	var (
		addr      = defaultIssuerAddr
		aead      string
		request   mtdauth.Request
		subscribe bool
		payloads  []string
		format    = "text"
		security  clientTLSFlags
	)
	cmd := &cobra.Command{
		Use:   "issue --topic TOPIC --tls-cert FILE --tls-key FILE",
		Short: "Fetch a set of tokens from the issuer",
		Long: `Fetch a set of tokens from the issuer, and print one a line, in the order in
which they verify. Each --seal takes the next token, and adds the sealed payload
to its line as hex. Only --format json prints the key.`,
		Example: `  framewire mtd issue --topic site/power --tls-ca ca.crt --tls-cert meter.crt --tls-key meter.key
  framewire mtd issue --issuer auth.example:3000 --topic site/power --seal 21.5 \
      --tls-ca ca.crt --tls-cert meter.crt --tls-key meter.key`,
		Args: noArgsBut("--issuer"),
		RunE: func(cmd *cobra.Command, _ []string) (err error) {
			request.Publish = !subscribe
			if request.Algorithm, err = mqttmtd.ParseAlgorithm(aead); err != nil {
				return err
			}
			if err := proto.CheckMTDRequest(request, len(payloads)); err != nil {
				return err
			}
			client := &mtdauth.IssuerClient{Addr: addr}
			if client.TLS, err = security.config(); err != nil {
				return err
			}
			defer client.Close()
			set, err := client.Issue(cmd.Context(), request)
			if errors.Is(err, mtdauth.ErrErrorStatus) {
				return errors.New("the issuer refused, and only its log says why; check that its ACL gives the certificate's first DNS name this exact topic")
			} else if err != nil {
				return err
			}
			return printSet(cmd.OutOrStdout(), set, payloads, format == "json")
		},
	}
	flags := cmd.Flags()
	cli.AddressFlag(cmd, &addr, "issuer", "the issuer's address")
	flags.StringVar(&request.Topic, "topic", "", "the `topic` to publish to, or the filter to subscribe to")
	flags.BoolVar(&subscribe, "subscribe", false, "ask for tokens that subscribe, not publish")
	flags.IntVar(&request.Tokens, "tokens", 4, "the `number` of tokens, a multiple of 4 up to 508")
	proto.AEADFlag(cmd, &aead, "the algorithm that seals payloads")
	flags.StringArrayVar(&payloads, "seal", nil, "seal this `text` for the next token; may be repeated")
	cli.ChoiceFlag(cmd, &format, "format", "the form of the output", "text", "json")
	security.register(cmd)
	for _, name := range []string{"topic", "tls-cert", "tls-key"} {
		cmd.MarkFlagRequired(name)
	}
	cmd.MarkFlagsMutuallyExclusive("subscribe", "seal")
	flags.SortFlags = false
	return cmd
}

// noArgsBut refuses arguments, and points to the flags that take them.
func noArgsBut(flags string) cobra.PositionalArgs {
	return func(_ *cobra.Command, args []string) error {
		if len(args) > 0 {
			return fmt.Errorf("this command takes no arguments; use %s", flags)
		}
		return nil
	}
}

// grantJSON is what a set and a verified token have in common.
type grantJSON struct {
	Topic   string `json:"topic"`
	Publish bool   `json:"publish"`
	AEAD    string `json:"aead"`
	Key     string `json:"key"`
	Nonce   string `json:"nonce"`
}

func newGrantJSON(g *mtdauth.Grant) grantJSON {
	return grantJSON{g.Topic, g.Publish, g.Algorithm.String(), hex.EncodeToString(g.Key), hex.EncodeToString(g.Nonce[:])}
}

func printSet(out io.Writer, set *mtdauth.Set, payloads []string, asJSON bool) error {
	cipher, err := mqttmtd.NewCipher(set.Algorithm, set.Key)
	if err != nil {
		return err
	}
	var tokens, sealed []string
	for i := range set.Len() {
		tokens = append(tokens, set.Token(i).String())
	}
	for i, payload := range payloads {
		sealed = append(sealed, hex.EncodeToString(cipher.Seal(set.Nonce.Add(i), []byte(payload))))
	}
	if asJSON {
		return json.NewEncoder(out).Encode(struct {
			grantJSON
			Tokens []string `json:"tokens"`
			Sealed []string `json:"sealed,omitempty"`
		}{newGrantJSON(set.Grant(0)), tokens, sealed})
	}
	for i := range sealed {
		tokens[i] += " " + sealed[i]
	}
	_, err = fmt.Fprintln(out, strings.Join(tokens, "\n"))
	return err
}

func newMTDVerifyCommand() *cobra.Command {
	var (
		addr                 = defaultVerifierAddr
		tokenText, sealedHex string
		format               = "text"
	)
	cmd := &cobra.Command{
		Use:   "verify --token TOKEN",
		Short: "Spend a token at the verifier",
		Long: `Spend a token at the verifier, and print what it stands for. With --open, open
the payload that was sealed for it too. Only --format json prints the key.

A refused token, or a payload that does not open, gives exit code 1.`,
		Example: `  framewire mtd verify --token 8uGSuXDKCmMAvMF5
  framewire mtd verify --verifier unix:verifier.sock --token 8uGSuXDKCmMAvMF5 --open c57dad58b5be330b447dd99565bf8b6c`,
		// A token may begin with "-", so it cannot be an argument.
		Args: noArgsBut("--token and --verifier"),
		RunE: func(cmd *cobra.Command, _ []string) error {
			token, err := mqttmtd.ParseToken(strings.TrimSpace(tokenText))
			if err != nil {
				return cli.Usagef("--token: %w", err)
			}
			var sealed []byte
			if cmd.Flags().Changed("open") {
				if sealed, err = parseSealed(sealedHex); err != nil {
					return err
				}
			}
			client := &mtdauth.VerifierClient{Addr: addr}
			defer client.Close()
			grant, err := client.Verify(cmd.Context(), token)
			if err != nil {
				return err
			}
			var payload []byte
			var openErr error
			if sealed != nil {
				payload, openErr = grant.Open(sealed)
			}
			// The token is spent, so this is the only chance to print its grant.
			return errors.Join(openErr, printGrant(cmd.OutOrStdout(), grant, payload, format == "json"))
		},
	}
	flags := cmd.Flags()
	cli.AddressFlag(cmd, &addr, "verifier", "the verifier's address")
	flags.StringVar(&tokenText, "token", "", "the `token`, as its 16 characters of base64url")
	flags.StringVar(&sealedHex, "open", "", "the sealed payload, in `hex`")
	cli.ChoiceFlag(cmd, &format, "format", "the form of the output", "text", "json")
	cmd.MarkFlagRequired("token")
	flags.SortFlags = false
	return cmd
}

func parseSealed(text string) ([]byte, error) {
	sealed, err := io.ReadAll(hexdump.NewReader(strings.NewReader(text)))
	if err != nil {
		return nil, cli.Usagef("--open: %w", err)
	}
	if len(sealed) < mqttmtd.TagSize {
		return nil, cli.Usagef("--open: %d bytes are too few, since a sealed payload ends in a tag of %d", len(sealed), mqttmtd.TagSize)
	}
	return sealed, nil
}

// printGrant leaves the payload out if it is nil.
func printGrant(out io.Writer, g *mtdauth.Grant, payload []byte, asJSON bool) error {
	if asJSON {
		result := struct {
			grantJSON
			Payload *string `json:"payload,omitempty"`
		}{grantJSON: newGrantJSON(g)}
		if payload != nil {
			result.Payload = new(hex.EncodeToString(payload))
		}
		return json.NewEncoder(out).Encode(result)
	}
	access := "subscribe"
	if g.Publish {
		access = "publish"
	}
	text := fmt.Sprintf("topic    %q\naccess   %s\naead     %s\n", g.Topic, access, g.Algorithm)
	if payload != nil {
		text += fmt.Sprintf("payload  %q\n", payload)
	}
	_, err := io.WriteString(out, text)
	return err
}
