package main

import (
	"slices"
	"testing"
)

func TestHelpBecomesAListOfFlags(t *testing.T) {
	const help = `Do things.

Usage:
  tool [flags]

Changing a group:
  join        Add a member
  help        Help about any command

Flags:
  -h, --help           help for tool
  -s, --server URL     the server ($SERVER) (default "a:1")
      --zone ZONE      a zone (default UTC) ($ZONE)
      --dry-run        change nothing

Use "tool [command] --help" for more information about a command.
`
	c, subcommands, err := parseHelp([]string{"tool"}, help)
	if err != nil || !slices.Equal(subcommands, []string{"join"}) {
		t.Fatalf("subcommands %q, %v", subcommands, err)
	}
	const want = "tool\ntool --server is also -s\ntool --server VALUE (default a:1)\ntool --zone VALUE\ntool --dry-run\n"
	if got := string(flagList([]command{c})); got != want {
		t.Errorf("got\n%swant\n%s", got, want)
	}
}
