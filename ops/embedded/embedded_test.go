package embedded_test

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/keygrove/keygrove/internal/testkit/natstest"
	"github.com/keygrove/keygrove/ops/connect"
	"github.com/keygrove/keygrove/ops/embedded"
)

func start(t *testing.T, c embedded.Config) *embedded.Server {
	t.Helper()
	if c.Listen == "" {
		c.Listen = "127.0.0.1:0"
	}
	s, err := embedded.Start(c)
	check(t, err)
	t.Cleanup(s.Close)
	return s
}

func check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func wantError(t *testing.T, err error, text string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), text) {
		t.Errorf("got error %v, want one with %q", err, text)
	}
}

func createLog(t *testing.T, s *embedded.Server) {
	t.Helper()
	nc, err := s.Connect(nats.NoReconnect())
	check(t, err)
	t.Cleanup(nc.Close)
	js := natstest.JetStream(t, nc)
	_, err = js.CreateStream(t.Context(), jetstream.StreamConfig{Name: "LOG", Subjects: []string{"log"}})
	check(t, err)
}

func TestOneStoreOpensWithAndWithoutAuth(t *testing.T) {
	dir := t.TempDir()
	for i, noAuth := range []bool{false, true, false} {
		s := start(t, embedded.Config{Dir: dir, NoAuth: noAuth})
		createLog(t, s)
		operator, err := connect.DialJetStream(connect.Options{DataDir: dir})
		check(t, err)
		ack, err := operator.Publish(t.Context(), "log", nil)
		check(t, err)
		operator.Conn().Close()
		if ack.Sequence != uint64(i+1) {
			t.Errorf("start %d stored sequence %d", i+1, ack.Sequence)
		}

		anonymous, err := nats.Connect(s.URL())
		if noAuth {
			check(t, err)
			_, err = natstest.JetStream(t, anonymous).Stream(t.Context(), "LOG")
			check(t, err)
			anonymous.Close()
		} else if !errors.Is(err, nats.ErrAuthorization) {
			t.Errorf("an anonymous client got %v", err)
		}
		s.Close()
		if _, err := os.Stat(filepath.Join(dir, "server.url")); !errors.Is(err, fs.ErrNotExist) {
			t.Errorf("server.url outlives the server: %v", err)
		}
	}
}

func TestTakenPortAndTakenStore(t *testing.T) {
	dir, other := t.TempDir(), t.TempDir()
	s := start(t, embedded.Config{Dir: dir})

	_, err := embedded.Start(embedded.Config{Dir: other, Listen: strings.TrimPrefix(s.URL(), "nats://")})
	wantError(t, err, "choose another port")
	start(t, embedded.Config{Dir: other}) // the failure let go of its store

	_, err = embedded.Start(embedded.Config{Dir: dir, Listen: "127.0.0.1:0"})
	wantError(t, err, "in use by another server")
	nc, err := connect.Dial(connect.Options{DataDir: dir})
	check(t, err)
	nc.Close()
}

func TestUnsafeSettingsAreRefusedBeforeAnythingStarts(t *testing.T) {
	// A file in the directory's place, so that nothing listens even if a check is lost.
	dir := filepath.Join(t.TempDir(), "file")
	check(t, os.WriteFile(dir, nil, 0o600))
	for want, c := range map[string]embedded.Config{
		"--no-auth is refused": {Listen: ":0", NoAuth: true, AllowPlaintext: true},
		"--allow-plaintext":    {Listen: "0.0.0.0:0"},
		"given together":       {Listen: "127.0.0.1:0", TLSCert: "server.crt"},
		"write HOST:PORT":      {Listen: "127.0.0.1"},
		"negative":             {Listen: "127.0.0.1:0", MaxStore: -1},
	} {
		c.Dir = dir
		_, err := embedded.Start(c)
		wantError(t, err, want)
	}
}

func TestTLSAndThePrivateOperatorKey(t *testing.T) {
	dir := t.TempDir()
	cert, key := natstest.Certificate(t)
	s := start(t, embedded.Config{Dir: dir, TLSCert: cert, TLSKey: key})
	createLog(t, s)
	_, err := natstest.Dial(t, connect.Options{DataDir: dir, TLSCA: cert}).Stream(t.Context(), "LOG")
	check(t, err)
	_, err = connect.Dial(connect.Options{DataDir: dir})
	wantError(t, err, "--tlsca")

	s.Close()
	check(t, os.Chmod(filepath.Join(dir, "operator.nk"), 0o644))
	_, err = embedded.Start(embedded.Config{Dir: dir, Listen: "127.0.0.1:0"})
	wantError(t, err, "chmod 600")
}
