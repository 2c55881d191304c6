package main

import (
	"strings"
	"testing"
)

func TestWrongUsage(t *testing.T) {
	const serve = "serve --listen 127.0.0.1:0 "
	for args, want := range map[string]string{
		"":                             "Available Commands",
		"sreve":                        "did you mean serve?",
		"--nonsense":                   "unknown flag",
		"help nonsense":                "unknown command",
		"completion":                   "a command is needed",
		"completion csh":               "unknown command",
		"completion bash extra":        "extra",
		"serve":                        "--proto is needed: choose from dtronix, mq",
		"serve --proto":                "needs an argument",
		"serve --proto http":           "choose from dtronix, mq",
		"serve --proto mqttmtd":        "choose from",
		"serve --listen 9000":          "such as 127.0.0.1:9000",
		"serve --listen unix:":         "such as 127.0.0.1:9000",
		"serve --admin localhost:1e9":  "such as 127.0.0.1:9000",
		"serve --max-connections 0":    "above zero, or off",
		"serve --max-message-size big": "--max-message-size",
		"serve --idle-timeout 5":       "--idle-timeout",
		"serve --drain-delay -1s":      "--drain-delay",
		"serve --log-level loud":       "choose from debug",

		serve + "--proto mq extra":                                 "extra",
		serve + "--proto mq --loops -1":                            "--loops takes",
		serve + "--proto mq --legacy":                              "--legacy does not apply to --proto mq",
		serve + "--proto dtronix --byte-order little":              "does not apply",
		serve + "--proto dmtp --byte-order middle":                 "choose from big, little",
		serve + "--proto length --length-offset -1":                "Offset -1",
		serve + "--proto mq --tls-cert c":                          "go together",
		serve + "--proto mq --tls-key k":                           "go together",
		serve + "--proto mq --tls-client-ca ca":                    "needs --tls-cert",
		serve + "--proto mq --trusted-proxy 127.0.0.1":             "needs --proxy-protocol",
		serve + "--proto mq --proxy-protocol --trusted-proxy lb/8": "such as 10.0.0.7",

		"decode":                                    "--proto is needed",
		"decode --proto mq a b":                     "at most 1",
		"decode --proto mq --secret 00":             "does not apply",
		"decode --proto dtronix --secret xyz":       "--secret takes hex",
		"decode --proto dtronix --secret=":          "--secret takes hex",
		"decode --proto dtronix --secret 00":        "want 66",
		"decode --proto mqttmtd --tokens 5":         "multiple of 4",
		"decode --proto mqttmtd --aead aes-256-gcm": "needs --tokens",
	} {
		got := runCLI(t, "", strings.Fields(args)...)
		if got.code != exitUsage || got.stdout != "" || !strings.Contains(got.stderr, want) || !strings.HasSuffix(got.stderr, "--help' for usage.\n") {
			t.Errorf("%q: got %+v, want %q", args, got, want)
		}
	}
}

func TestInformation(t *testing.T) {
	for args, want := range map[string]string{
		"--version":                        "framewire version ",
		"--help":                           "Examples:",
		"help decode":                      "--secret",
		"serve --proto mq -h":              "--proxy-protocol",
		"completion bash":                  "__start_framewire",
		"completion zsh":                   "#compdef framewire",
		"__complete decode --proto=":       "mqttmtd\tthe MQTT-MTD",
		"__complete serve --proto=":        "ws\tWebSocket messages\n:4\n",
		"__complete serve --byte-order=":   "big\nlittle\n",
		"decode --proto LINE --hex --help": "Usage:",
	} {
		if got := runCLI(t, "", strings.Fields(args)...); got.code != 0 || !strings.Contains(got.stdout, want) {
			t.Errorf("%q: got %+v, want %q", args, got, want)
		}
	}
}
