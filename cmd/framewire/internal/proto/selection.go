package proto

import (
	"cmp"
	"io"
	"slices"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/framewire-go/framewire/cmd/framewire/internal/cli"
)

// Selection is --proto, --over and the flags of every protocol, in one command.
type Selection struct {
	name, over string

	cmd       *cobra.Command
	use       Use
	protocols []Protocol          // those that the command offers
	owners    map[string][]string // for each flag, the protocols that declared it
}

// Register adds the flags to cmd, which has the given use.
func (s *Selection) Register(cmd *cobra.Command, use Use) {
	s.cmd, s.use, s.owners = cmd, use, map[string][]string{}
	s.protocols = slices.DeleteFunc(All(), func(p Protocol) bool { return p.Uses&use == 0 })
	var choices []cobra.Completion
	for _, p := range s.protocols {
		choices = append(choices, cobra.CompletionWithDesc(p.Name, p.About))
	}
	cli.ChoiceFlag(cmd, &s.name, "proto", "the protocol (required)", choices...)
	cli.ChoiceFlag(cmd, &s.over, "over", "carry a --proto that has no handshake over this one, whose options then apply too", carrierName)

	for _, p := range s.protocols {
		own := new(cobra.Command)
		own.Flags().SortFlags = false
		p.adapter.register(flagSet{own.Flags(), own, p.Name, use})
		own.Flags().VisitAll(func(flag *pflag.Flag) { s.adopt(flag, p.Name) })
	}
}

// adopt adds a protocol's flag to the command. If several protocols declare it, the command
// has it once, with all their names in its usage, and it sets the variable of each.
func (s *Selection) adopt(flag *pflag.Flag, protocol string) {
	if s.owners[flag.Name] == nil {
		s.cmd.Flags().AddFlag(flag)
	} else {
		first := s.cmd.Flags().Lookup(flag.Name)
		first.Value = sharedValue{first.Value, flag.Value}
		first.Usage = strings.Replace(first.Usage, ": ", ", "+protocol+": ", 1)
	}
	s.owners[flag.Name] = append(s.owners[flag.Name], protocol)
}

type sharedValue struct {
	pflag.Value
	other pflag.Value
}

func (v sharedValue) Set(text string) error { return cmp.Or(v.Value.Set(text), v.other.Set(text)) }

// ErrMixedTargets is the usage error for arguments of load that cannot be in one run.
var ErrMixedTargets = cli.Usagef("several targets must all be addresses, or URLs that differ only in host and port")

// TakeURL gives one of load's arguments to the protocol whose URL it is, which is then the
// one spoken. It returns the address to dial, and whether that is with TLS. tlsFlags says
// whether any --tls flag was given.
func (s *Selection) TakeURL(text string, tlsFlags bool) (addr string, useTLS bool, err error) {
	scheme, _, _ := strings.Cut(strings.ToLower(text), "://")
	var known []string
	for _, p := range s.protocols {
		taker, ok := p.adapter.(urlTaker)
		if !ok {
			continue
		}
		plain, secure := taker.schemes()
		switch {
		case scheme != plain && scheme != secure:
			known = append(known, plain+"://", secure+"://")
			continue
		case s.over == p.Name:
		case s.name == "" || s.name == p.Name:
			s.name = p.Name
		default:
			return "", false, cli.Usagef("a %s:// URL is --proto %s, not %s%s", scheme, p.Name, s.name, overHint(p))
		}
		if scheme == plain && tlsFlags {
			return "", false, cli.Usagef("a %s:// URL is in clear, so it takes no --tls flags; for TLS write %s://", plain, secure)
		}
		addr, err = taker.takeURL(text)
		return addr, scheme == secure, err
	}
	return "", false, cli.Usagef("ADDR: only %s are known, not %s://; for another protocol give HOST:PORT and --proto", strings.Join(known, " and "), scheme)
}

// Check rejects a missing --proto, and flags that belong to another protocol. The methods
// below need it to have passed.
func (s *Selection) Check() (err error) {
	if s.name == "" {
		return cli.Usagef("--proto is needed: choose from %s", strings.Join(cli.Choices(s.cmd.Flag("proto")), ", "))
	}
	if err := s.checkOver(); err != nil {
		return err
	}
	s.cmd.Flags().Visit(func(flag *pflag.Flag) {
		owners := s.owners[flag.Name]
		if err == nil && owners != nil && !slices.Contains(owners, s.name) && !slices.Contains(owners, s.over) {
			err = cli.Usagef("--%s does not apply to --proto %s", flag.Name, s.name)
		}
	})
	return err
}

// Name returns the value of --proto.
func (s *Selection) Name() string { return s.name }

// Label names what is spoken, in results and logs.
func (s *Selection) Label() string {
	if s.over != "" {
		return s.name + " over " + s.over
	}
	return s.name
}

// HasHandshake reports whether what is spoken needs a connection.
func (s *Selection) HasHandshake() bool { return s.over != "" || s.find(s.name).Uses&ForCarrying == 0 }

// CheckDatagrams returns a usage error if datagrams cannot carry what is spoken.
func (s *Selection) CheckDatagrams() error {
	if s.HasHandshake() {
		return cli.Usagef("a udp: address cannot carry a protocol that has a handshake, as dtronix, parrottalk, ws and --over ws have")
	}
	return nil
}

// Open returns the driver of what is spoken. Call Close afterwards, even if it fails.
func (s *Selection) Open(env Env) (Driver, error) {
	env.use, env.given = s.use, s.cmd.Flags().Changed
	d, err := s.find(s.name).adapter.open(env)
	if err != nil {
		return nil, err
	}
	if s.over != "" {
		d = d.over(s.carrier(), env)
	}
	if err := d.err(); err != nil {
		return nil, cli.Usagef("--proto %s: %w", s.Label(), err)
	}
	return d, nil
}

// Close closes the files that Open opened.
func (s *Selection) Close() {
	if closer, ok := s.find(s.name).adapter.(io.Closer); ok {
		closer.Close()
	}
}

func (s *Selection) find(name string) Protocol {
	return s.protocols[slices.IndexFunc(s.protocols, func(p Protocol) bool { return p.Name == name })]
}
