package main

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/alecthomas/kong"
)

type completionCmd struct {
	Shell string `arg:"" enum:"bash,zsh,fish" help:"bash, zsh or fish."`
	// The scripts call back with the words typed so far, so they fit every release.
	Line *string `hidden:"" env:"-"`
}

func (completionCmd) Help() string {
	return `Example:

	source <(rmwpaxos completion bash)
	rmwpaxos completion fish > ~/.config/fish/completions/rmwpaxos.fish`
}

// Where there are no candidates, each shell offers file names.
var completionScripts = map[string]string{
	"bash": `_rmwpaxos() {
	COMPREPLY=($(compgen -W "$("$1" completion bash --line="${COMP_WORDS[*]:1:COMP_CWORD-1}" 2>/dev/null)" -- "$2"))
}
complete -o default -F _rmwpaxos rmwpaxos
`,
	"zsh": `#compdef rmwpaxos
_rmwpaxos() {
	compadd -- ${(f)"$($words[1] completion zsh --line="${words[2,CURRENT-1]}" 2>/dev/null)"} || _files
}
if [[ $funcstack[1] == _rmwpaxos ]]; then _rmwpaxos; else compdef _rmwpaxos rmwpaxos; fi
`,
	"fish": `function __rmwpaxos_candidates
	set -l words (commandline -opc)
	command $words[1] completion fish --line="$words[2..]" 2>/dev/null; or true
end
complete -c rmwpaxos -a '(__rmwpaxos_candidates)'
`,
}

func (c completionCmd) Run(parsed *kong.Context) (err error) {
	if c.Line == nil {
		_, err = fmt.Print(completionScripts[c.Shell])
	} else {
		_, err = fmt.Println(strings.Join(candidates(parsed.Model.Node, strings.Fields(*c.Line)), "\n"))
	}
	return err
}

// candidates lists what may follow the words.
func candidates(node *kong.Node, words []string) (next []string) {
	for _, word := range words {
		node = cmp.Or(findCommand(node, word), node)
	}
	// bash makes a word of the = in --flag=value.
	last := strings.TrimSuffix(strings.Join(words, " "), " =")
	for _, flag := range slices.Concat(node.AllFlags(true)...) {
		if !flag.IsBool() && strings.HasSuffix(spelled(last), "--"+flag.Name) {
			return choices(flag.Value)
		}
		next = append(next, "--"+flag.Name)
	}
	for _, child := range node.Children {
		if !child.Hidden {
			next = append(next, child.Name)
		}
	}
	for _, argument := range node.Positional {
		next = append(next, choices(argument)...)
	}
	return next
}

func choices(value *kong.Value) []string {
	switch {
	case value.Name == "workload":
		return workloadNames()
	case value.Enum == "":
		return nil
	}
	return value.EnumSlice()
}
