package cli_test

import (
	"context"
	"errors"
	"fmt"
	"os"
	"strings"
	"testing"

	"github.com/nats-io/nats-server/v2/server"
	"github.com/spf13/cobra"

	"github.com/keygrove/keygrove/internal/cli"
	"github.com/keygrove/keygrove/internal/testkit/natstest"
)

// run runs a program whose one command, "work", has a client's flags.
func run(ctx context.Context, work func(*cobra.Command, *cli.Connection) error, args ...string) (code int, stdout, stderr string) {
	var (
		conn        cli.Connection
		format      cli.Format
		out, errOut strings.Builder
	)
	cmd := &cobra.Command{Use: "work", RunE: func(cmd *cobra.Command, _ []string) error { return work(cmd, &conn) }}
	conn.AddFlags(cmd.Flags())
	format.AddFlag(cmd)
	root := &cobra.Command{Use: "prog"}
	root.AddCommand(cmd)
	root.SetOut(&out)
	root.SetErr(&errOut)
	return cli.Run(ctx, root, args), out.String(), errOut.String()
}

func isolate(t *testing.T) {
	for _, variable := range os.Environ() {
		if name, _, _ := strings.Cut(variable, "="); strings.HasPrefix(name, "NATS_") || strings.HasPrefix(name, "KEYGROVE_") {
			t.Setenv(name, "")
		}
	}
	t.Setenv("KEYGROVE_DATA", t.TempDir())
}

func TestExitCodesAndMessages(t *testing.T) {
	isolate(t)
	for _, c := range []struct {
		args   string
		err    error
		code   int
		stderr string
	}{
		{"work", nil, 0, ""},
		{"--version", nil, 0, ""},
		{"work", errors.New("broke"), 1, "prog: broke\n"},
		{"work", errors.New("a\x1b[2J\nprog: b"), 1, "prog: a\\x1b[2J\n  prog: b\n"},
		{"work", fmt.Errorf("log: %w", cli.Unverified(errors.New("bad"))), 3, "prog: log: bad\n"},
		{"work", cli.Usagef("no"), 2, "prog: no\nRun 'prog work --help' for usage.\n"},
		{"wurk", nil, 2, "did you mean work?"},
		{"work extra", nil, 2, `unexpected argument "extra"`},
		{"work --nope", nil, 2, "unknown flag"},
		{"work --format xml", nil, 2, "table, json, csv"},
		{"work --namespace a.b", nil, 2, "letters, digits"},
	} {
		code, _, stderr := run(t.Context(), func(*cobra.Command, *cli.Connection) error { return c.err }, strings.Fields(c.args)...)
		if code != c.code || !strings.Contains(stderr, c.stderr) || (stderr == "") != (c.code == 0) {
			t.Errorf("%s with %v: exit %d and %q, want %d and %q", c.args, c.err, code, stderr, c.code, c.stderr)
		}
	}

	ctx, interrupt := context.WithCancel(t.Context())
	interrupt()
	code, _, stderr := run(ctx, func(cmd *cobra.Command, _ *cli.Connection) error { return cmd.Context().Err() }, "work")
	if code != 1 || stderr != "prog: interrupted\n" {
		t.Errorf("an interruption gave exit %d and %q", code, stderr)
	}
}

func TestAFlagBeatsItsVariableWhichBeatsTheNatsCLIs(t *testing.T) {
	isolate(t)
	want := func(text string, args ...string) {
		t.Helper()
		_, stdout, stderr := run(t.Context(), func(cmd *cobra.Command, c *cli.Connection) error {
			cmd.Println("waits", c.Timeout())
			return nil
		}, append([]string{"work"}, args...)...)
		if !strings.Contains(stdout+stderr, text) {
			t.Errorf("got %q, want %q", stdout+stderr, text)
		}
	}
	want("waits 5s")
	t.Setenv("NATS_TIMEOUT", "1s")
	want("waits 1s")
	t.Setenv("KEYGROVE_TIMEOUT", "2s")
	want("waits 2s")
	want("waits 3s", "--timeout", "3s")
	t.Setenv("KEYGROVE_TIMEOUT", "soon")
	want("$KEYGROVE_TIMEOUT: invalid")
	want("($KEYGROVE_SERVER, $NATS_URL)", "--help")
}

func TestADenialIsAnErrorAndNotATimeOut(t *testing.T) {
	isolate(t)
	s := natstest.Start(t, func(o *server.Options) {
		o.Users = []*server.User{{Username: "ann", Password: "pw", Permissions: &server.Permissions{
			Publish: &server.SubjectPermission{Allow: []string{"ours"}},
		}}}
	})
	t.Setenv("NATS_URL", s.URL())
	t.Setenv("NATS_PASSWORD", "pw")
	code, _, stderr := run(t.Context(), func(cmd *cobra.Command, c *cli.Connection) error {
		nc, err := c.Dial(cmd.Context())
		if err != nil {
			return err
		}
		defer nc.Close()
		_, err = nc.RequestWithContext(cmd.Context(), "theirs", nil)
		return err
	}, "work", "--user", "ann")
	if code != 1 || !strings.Contains(stderr, "these credentials do not allow that") || !strings.Contains(stderr, "theirs") {
		t.Errorf("exit %d and %q", code, stderr)
	}
}
