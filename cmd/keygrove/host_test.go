package main

import (
	"bufio"
	"context"
	"io"
	"os"
	"os/exec"
	"strings"
	"testing"

	"github.com/keygrove/keygrove/internal/access"
	"github.com/keygrove/keygrove/internal/base/datadir"
	"github.com/keygrove/keygrove/internal/coordinator"
	"github.com/keygrove/keygrove/internal/coordinator/service"
	"github.com/keygrove/keygrove/internal/testkit/servicetest"
	"github.com/keygrove/keygrove/ops/embedded"
)

func TestAPerCommandFlagFromTheEnvironmentIsReported(t *testing.T) {
	u := newUser(t)
	u.addMember("alice")
	t.Setenv("KEYGROVE_GROUP", "team")
	t.Setenv("KEYGROVE_NO_WAIT", "false")
	t.Setenv("KEYGROVE_ID", "once")
	for args, want := range map[string]string{"rotate": "note: --id is set by $KEYGROVE_ID\n", "rotate --id other": ""} {
		var stderr strings.Builder
		if code := execute(servicetest.Context(t), "", io.Discard, &stderr, strings.Fields(args)...); code != 0 || stderr.String() != want {
			t.Errorf("%s exited with %d and said %q, want %q", args, code, &stderr, want)
		}
	}
	t.Setenv("KEYGROVE_DRY_RUN", "1")
	u.run("import absent.csv", 1, "--dry-run is set by $KEYGROVE_DRY_RUN")
}

func TestTheHelpSaysWhatAGigabyteIs(t *testing.T) {
	user{t: t}.run("import --help", 0, "1GB is 10^9 bytes")
}

func TestWatchSaysThatItsCredentialsWereRevoked(t *testing.T) {
	u, ctx, dir := newUser(t), servicetest.Context(t), t.TempDir()
	s := servicetest.Must(service.StartEmbedded(context.WithoutCancel(ctx), coordinator.Config{Dir: dir}, embedded.Config{Listen: "127.0.0.1:0"}))
	t.Cleanup(func() { _ = s.Stop() })
	t.Setenv("NATS_URL", "")
	t.Setenv("KEYGROVE_DATA", dir)
	alice, users := u.addMember("alice"), access.Registry(datadir.Dir(dir).Users())
	servicetest.Must(users.Issue(ctx, access.User{Name: "alice", Role: access.Member, Groups: []string{"team"}}, "alice.nk"))

	// Several, because the command can fail before or after the connection's handlers run.
	const watchers = 8
	said := make(chan string, watchers)
	for range watchers {
		lines, stdout := io.Pipe()
		go func() {
			defer func() { _ = stdout.Close() }()
			var stderr strings.Builder
			execute(ctx, "", stdout, &stderr, strings.Fields("watch --nkey alice.nk"+alice)...)
			said <- stderr.String()
		}()
		bufio.NewScanner(lines).Scan()
		go func() { _, _ = io.Copy(io.Discard, lines) }()
	}
	if err := users.Revoke(ctx, "alice"); err != nil {
		t.Fatal(err)
	}
	for range watchers {
		if message := <-said; !strings.Contains(message, "revoked") {
			t.Errorf("it said %q", message)
		}
	}
}

// The mode is fixed when a process starts, so the test runs itself again.
func TestFIPSOnlyModeGivesAClearError(t *testing.T) {
	const mode = "fips140=only"
	if os.Getenv("GODEBUG") == mode {
		u, alice := user{t: t}, " -g team -m alice -i alice.key"
		u.pipe("hello", "encrypt"+alice, 1, mode)
		u.pipe(string(servicetest.Must(os.ReadFile("sealed"))), "decrypt"+alice, 1, mode)
		return
	}
	self, u := servicetest.Must(os.Executable()), newUser(t)
	if err := os.WriteFile("sealed", []byte(u.pipe("hello", "encrypt"+u.addMember("alice"), 0, "")), 0o600); err != nil {
		t.Fatal(err)
	}
	again := exec.CommandContext(t.Context(), self, "-test.run", "^"+t.Name()+"$")
	again.Env = append(os.Environ(), "GODEBUG="+mode)
	if output, err := again.CombinedOutput(); err != nil {
		t.Errorf("%v\n%s", err, output)
	}
}
