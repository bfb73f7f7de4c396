package main

import (
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"

	"github.com/alecthomas/kong"
)

var negativeNumber = regexp.MustCompile(`^-\.?\d`)

// commandLine is what was typed, sorted so that flags may stand anywhere and a negative number is no flag.
type commandLine struct {
	command *kong.Node
	// Each of the flags is one word, with its value after an equals sign.
	path, flags, arguments []string
}

func (l commandLine) words() []string {
	if len(l.arguments) == 0 {
		return slices.Concat(l.path, l.flags)
	}
	return slices.Concat(l.path, l.flags, []string{"--"}, l.arguments)
}

func arrange(root *kong.Node, words []string) (line commandLine, err error) {
	line.command = root
	flagsEnded, interrupted := false, false
	for len(words) > 0 {
		word := words[0]
		words = words[1:]
		if flagsEnded || !isFlag(word) {
			if interrupted {
				err = errors.New("put -- before the command to run, so that its flags stay its own")
			}
			line.addWord(word)
			continue
		}
		interrupted = line.inForeignCommand()
		if word == "--" {
			flagsEnded = true
			continue
		}
		var missing error
		words, missing = line.addFlag(word, words)
		err = errors.Join(err, missing)
	}
	return line, err
}

func isFlag(word string) bool {
	return len(word) > 1 && word[0] == '-' && !negativeNumber.MatchString(word)
}

func (l *commandLine) addWord(word string) {
	if child := findCommand(l.command, word); child != nil && len(l.arguments) == 0 {
		l.command, l.path = child, append(l.path, child.Name)
	} else {
		l.arguments = append(l.arguments, word)
	}
}

// addFlag takes the flag's value from the words that follow, and returns the rest.
func (l *commandLine) addFlag(word string, rest []string) (_ []string, err error) {
	name, value, valued := strings.Cut(word, "=")
	flag := findFlag(l.command, name)
	switch {
	case flag == nil:
		l.flags = append(l.flags, word)
		return rest, nil
	case valued:
	case flag.IsBool():
		// In `get --tls off`, off is the key.
		if len(rest) == 0 || len(l.command.Positional) > 0 || !isBool(rest[0]) {
			l.flags = append(l.flags, "--"+flag.Name)
			return rest, nil
		}
		value, rest = rest[0], rest[1:]
	case len(rest) == 0 || isFlag(rest[0]):
		return rest, fmt.Errorf("--%s needs a value, as in %s", flag.Name, flag.Summary())
	default:
		value, rest = rest[0], rest[1:]
	}
	l.flags = append(l.flags, "--"+flag.Name+"="+value)
	return rest, nil
}

// inForeignCommand reports whether the words of another program have begun, among which nothing may be moved or dropped.
func (l *commandLine) inForeignCommand() bool {
	last := len(l.command.Positional) - 1
	return last >= 0 && len(l.arguments) > last && l.command.Positional[last].Tag.Has("foreign")
}

// spelled makes Max_Value the same as max-value.
func spelled(name string) string { return strings.ReplaceAll(strings.ToLower(name), "_", "-") }

func findCommand(parent *kong.Node, word string) *kong.Node {
	if i := slices.IndexFunc(parent.Children, func(child *kong.Node) bool { return child.Name == spelled(word) }); i >= 0 {
		return parent.Children[i]
	}
	return nil
}

// findFlag also looks among the commands that may still be named.
func findFlag(command *kong.Node, word string) *kong.Flag {
	for _, node := range append([]*kong.Node{command}, command.Leaves(false)...) {
		for _, flag := range allFlags(node) {
			if "--"+flag.Name == spelled(word) {
				return flag
			}
		}
	}
	return nil
}

// allFlags has the hidden ones too, and those of the commands above.
func allFlags(command *kong.Node) []*kong.Flag { return slices.Concat(command.AllFlags(false)...) }
