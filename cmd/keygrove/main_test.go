package main

import (
	"context"
	"fmt"
	"io"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/keygrove/keygrove/internal/cli"
	"github.com/keygrove/keygrove/internal/testkit/natstest"
	"github.com/keygrove/keygrove/internal/testkit/servicetest"
)

// A user runs commands in an empty directory, with the service named in the environment.
type user struct {
	*servicetest.Service
	t *testing.T
}

func newUser(t *testing.T) user {
	s := servicetest.Start(t)
	t.Chdir(t.TempDir())
	for _, variable := range os.Environ() {
		if name, _, _ := strings.Cut(variable, "="); strings.HasPrefix(name, "NATS_") || strings.HasPrefix(name, "KEYGROVE_") {
			t.Setenv(name, "")
		}
	}
	t.Setenv("NATS_URL", s.Server.URL())
	t.Setenv("KEYGROVE_DATA", s.Config.Dir)
	t.Setenv("KEYGROVE_TIMEOUT", "1m")
	return user{s, t}
}

func execute(ctx context.Context, stdin string, stdout, stderr io.Writer, args ...string) int {
	root := rootCommand()
	root.SetIn(strings.NewReader(stdin))
	root.SetOut(stdout)
	root.SetErr(stderr)
	return cli.Run(ctx, root, args)
}

// pipe runs a command that must exit with a code and say something, and returns its output.
func (u user) pipe(stdin, command string, code int, says string) string {
	u.t.Helper()
	var stdout, stderr strings.Builder
	got := execute(servicetest.Context(u.t), stdin, &stdout, &stderr, strings.Fields(command)...)
	if got != code || !strings.Contains(stdout.String()+stderr.String(), says) {
		u.t.Errorf("%s exited with %d, want %d and %q:\n%s%s", command, got, code, says, &stdout, &stderr)
	}
	return stdout.String()
}

func (u user) run(command string, code int, says string) string {
	u.t.Helper()
	return u.pipe("", command, code, says)
}

// timesOut runs a command that must wait for its whole --timeout. It starts with a short
// one, and doubles it for as long as a busy machine makes the command fail in another way.
func (u user) timesOut(stdin, command string, code int, says string) {
	u.t.Helper()
	timeout := 100 * time.Millisecond
	natstest.Eventually(u.t, fmt.Sprintf("%s exits with %d and says %q", command, code, says), func() bool {
		var said strings.Builder
		timeout *= 2
		got := execute(u.t.Context(), stdin, &said, &said, append(strings.Fields(command), "--timeout", timeout.String())...)
		return got == code && strings.Contains(said.String(), says)
	})
}

// addMember joins a new identity to "team", and returns the flags that act as it.
func (u user) addMember(name string) string {
	u.t.Helper()
	u.run("join -g team -m "+name+" --key-id "+u.run("keygen --out "+name+".key", 0, "kg1"), 0, name+" is in team")
	return " -g team -m " + name + " -i " + name + ".key"
}

func TestHelpAndCompletion(t *testing.T) {
	u := user{t: t}
	u.run("--version", 0, "keygrove version")
	u.run("jion", 2, "did you mean join")
	u.run("join --help", 0, "$KEYGROVE_KEY_ID")
	u.run("completion zsh", 0, "#compdef keygrove")
	u.run("__complete configure --algorithm re", 0, "reshape")
}
