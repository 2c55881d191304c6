// Package cli holds what the commands share with the protocols' adapters: the error for
// wrong usage, and the flags that take a choice or an address.
package cli

import (
	"fmt"
	"slices"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"
)

// UsageError is a mistake on the command line.
type UsageError struct{ error }

func (e UsageError) Unwrap() error { return e.error }

// Usagef returns a [UsageError].
func Usagef(format string, args ...any) error { return UsageError{fmt.Errorf(format, args...)} }

const choicesKey = "choices"

// ChoiceFlag adds a flag that takes one of a few words, in either case. What *value holds
// beforehand is the default. A choice may have a description for the shell's completion.
func ChoiceFlag(cmd *cobra.Command, value *string, name, usage string, choices ...cobra.Completion) {
	words := make([]string, len(choices))
	for i, choice := range choices {
		words[i], _, _ = strings.Cut(choice, "\t")
	}
	flag := cmd.Flags().VarPF(choiceValue{value, words}, name, "", usage+": "+strings.Join(words, ", "))
	flag.Annotations = map[string][]string{choicesKey: words}
	cmd.RegisterFlagCompletionFunc(name, cobra.FixedCompletions(choices, cobra.ShellCompDirectiveNoFileComp))
}

// Choices returns the words that a flag from [ChoiceFlag] takes, and nil for any other.
func Choices(flag *pflag.Flag) []string { return flag.Annotations[choicesKey] }

type choiceValue struct {
	value   *string
	choices []string
}

func (c choiceValue) String() string { return *c.value }
func (c choiceValue) Type() string   { return "name" }

func (c choiceValue) Set(s string) error {
	s = strings.ToLower(s)
	if !slices.Contains(c.choices, s) {
		return fmt.Errorf("choose from %s", strings.Join(c.choices, ", "))
	}
	*c.value = s
	return nil
}
