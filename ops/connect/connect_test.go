package connect_test

import (
	"encoding/json"
	"errors"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/nats-io/jwt/v2"
	"github.com/nats-io/nats-server/v2/server"
	"github.com/nats-io/nats.go"
	"github.com/nats-io/nkeys"

	"github.com/keygrove/keygrove/internal/access"
	"github.com/keygrove/keygrove/internal/testkit/natstest"
	"github.com/keygrove/keygrove/ops/connect"
	"github.com/keygrove/keygrove/ops/embedded"
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

// isolate keeps the test from the user's own data directory and contexts.
func isolate(t *testing.T) {
	t.Setenv("KEYGROVE_DATA", t.TempDir())
	t.Setenv("XDG_CONFIG_HOME", t.TempDir())
}

func write(t *testing.T, path string, content []byte) string {
	t.Helper()
	if err := errors.Join(os.MkdirAll(filepath.Dir(path), 0o700), os.WriteFile(path, content, 0o600)); err != nil {
		t.Fatal(err)
	}
	return path
}

func file(t *testing.T, content []byte) string {
	return write(t, filepath.Join(t.TempDir(), "file"), content)
}

func admitted(t *testing.T, o connect.Options) *nats.Conn {
	t.Helper()
	nc, err := connect.Dial(o)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(nc.Close)
	return nc
}

func refused(t *testing.T, o connect.Options, hint string) {
	t.Helper()
	nc, err := connect.Dial(o)
	if err == nil {
		nc.Close()
	}
	if err == nil || !strings.Contains(err.Error(), hint) || strings.Contains(err.Error(), "s3cret") {
		t.Errorf("got %v, want an error with %q and no secret", err, hint)
	}
}

func withPassword(o *server.Options) { o.Username, o.Password = "ann", "s3cret" }

func TestPasswordsAndTokens(t *testing.T) {
	isolate(t)
	url := natstest.Start(t, withPassword).URL()
	host := strings.TrimPrefix(url, "nats://")
	admitted(t, connect.Options{Server: url, User: "ann", Password: "s3cret"})
	admitted(t, connect.Options{Server: "nats://ann:s3cret@" + host})
	refused(t, connect.Options{Server: url}, "it needs credentials")
	refused(t, connect.Options{Server: "nats://bob:s3cret@" + host}, "the credentials are wrong")
	refused(t, connect.Options{Server: "nats://ann:s3cret%zz@" + host}, "not a valid URL")
	refused(t, connect.Options{Server: url, Password: "s3cret"}, "without a user")

	s := natstest.Start(t, func(o *server.Options) { o.Authorization = "s3cret" })
	admitted(t, connect.Options{Server: s.URL(), Token: "s3cret"})
	admitted(t, connect.Options{Server: s.URL(), User: "s3cret"})
	refused(t, connect.Options{Server: s.URL(), Token: "s3cret2"}, "the credentials are wrong")
	s.Stop()
	refused(t, connect.Options{Server: s.URL()}, "running?")
}

func TestNKeys(t *testing.T) {
	isolate(t)
	key := must(nkeys.CreateUser())
	public := must(key.PublicKey())
	url := natstest.Start(t, func(o *server.Options) { o.Nkeys = []*server.NkeyUser{{Nkey: public}} }).URL()
	o := connect.Options{Server: url, NKey: file(t, must(key.Seed()))}
	if inbox := admitted(t, o).NewInbox(); !strings.HasPrefix(inbox, "_INBOX."+public+".") {
		t.Errorf("replies go to %s", inbox)
	}
	o.InboxPrefix = "mine"
	if inbox := admitted(t, o).NewInbox(); !strings.HasPrefix(inbox, "mine.") {
		t.Errorf("replies go to %s", inbox)
	}
	_, stranger, _ := access.NewKey()
	refused(t, connect.Options{Server: url, NKey: file(t, stranger)}, "the credentials are wrong")
	refused(t, connect.Options{Server: url, NKey: file(t, []byte("s3cret"))}, "read the nkey in")
}

func TestCredentialsFiles(t *testing.T) {
	isolate(t)
	operator, account := must(nkeys.CreateOperator()), must(nkeys.CreateAccount())
	accounts, id := &server.MemAccResolver{}, must(account.PublicKey())
	if err := accounts.Store(id, must(jwt.NewAccountClaims(id).Encode(operator))); err != nil {
		t.Fatal(err)
	}
	url := natstest.Start(t, func(o *server.Options) {
		o.JetStream, o.TrustedKeys, o.AccountResolver = false, []string{must(operator.PublicKey())}, accounts
	}).URL()
	issue := func(issuer nkeys.KeyPair) string {
		user := must(nkeys.CreateUser())
		token := must(jwt.NewUserClaims(must(user.PublicKey())).Encode(issuer))
		return file(t, must(jwt.FormatUserConfig(token, must(user.Seed()))))
	}
	admitted(t, connect.Options{Server: url, Creds: issue(account)})
	refused(t, connect.Options{Server: url, Creds: issue(must(nkeys.CreateAccount()))}, "the credentials are wrong")
	refused(t, connect.Options{Server: url, Creds: filepath.Join(t.TempDir(), "absent.creds")}, "absent.creds")
}

func TestTLS(t *testing.T) {
	isolate(t)
	cert, key := natstest.Certificate(t)
	otherCert, otherKey := natstest.Certificate(t)
	s := natstest.Start(t, func(o *server.Options) {
		o.TLSConfig = must(server.GenTLSConfig(&server.TLSConfigOpts{CertFile: cert, KeyFile: key, CaFile: cert, Verify: true}))
		o.TLSVerify, o.TLSTimeout = true, 30
	})
	o := connect.Options{Server: s.URL(), TLSCA: cert, TLSCert: cert, TLSKey: key}
	if state := must(admitted(t, o).TLSConnectionState()); !state.HandshakeComplete {
		t.Error("the connection is not encrypted")
	}
	refused(t, connect.Options{Server: s.URL(), TLSCA: otherCert, TLSCert: cert, TLSKey: key}, "--tlsca")
	refused(t, connect.Options{Server: s.URL(), TLSCA: cert, TLSCert: otherCert, TLSKey: otherKey}, "connect to")
	refused(t, connect.Options{Server: s.URL(), TLSCA: cert, TLSCert: cert}, "given together")

	s.Restart(func(o *server.Options) { o.TLSHandshakeFirst = true })
	o.TLSFirst = true
	admitted(t, o)

	// Asking for TLS is never answered with plain text.
	refused(t, connect.Options{Server: natstest.Start(t).URL(), TLSCA: cert}, "secure connection not available")
}

func TestContexts(t *testing.T) {
	isolate(t)
	home := natstest.Start(t, withPassword, func(o *server.Options) { o.JetStreamDomain = "hub" }).URL()
	path := write(t, filepath.Join(os.Getenv("XDG_CONFIG_HOME"), "nats", "context", "prod.json"),
		must(json.Marshal(map[string]string{"url": home, "user": "ann", "password": "s3cret", "jetstream_domain": "hub"})))

	for _, context := range []string{"prod", path} {
		if info := must(natstest.Dial(t, connect.Options{Context: context}).AccountInfo(t.Context())); info.Domain != "hub" {
			t.Errorf("context %s reached domain %q", context, info.Domain)
		}
	}
	for flag, want := range map[string]string{"": "hub", "leaf": "leaf"} {
		if got := natstest.Dial(t, connect.Options{Context: "prod", JSDomain: flag}).Options().Domain; got != want {
			t.Errorf("with --js-domain %q the domain is %q", flag, got)
		}
	}

	away := natstest.Start(t, func(o *server.Options) { o.Authorization = "token" }).URL()
	if nc := admitted(t, connect.Options{Context: "prod", Server: away, Token: "token"}); nc.ConnectedUrl() != away || nc.Opts.Password != "" {
		t.Errorf("flags did not override the context: connected to %s", nc.ConnectedUrl())
	}
	// Without falling back on the context's server, where its password would do.
	refused(t, connect.Options{Context: "prod", Server: away}, "the credentials are wrong")
	refused(t, connect.Options{Context: "absent", Server: away}, "absent")
}

func TestTheOperatorsKeyGoesOnlyToItsOwnServer(t *testing.T) {
	isolate(t)
	refused(t, connect.Options{}, "start one with 'coordinator serve'")

	s := must(embedded.Start(embedded.Config{Dir: connect.DefaultDataDir(), Listen: "127.0.0.1:0"}))
	t.Cleanup(s.Close)
	admitted(t, connect.Options{})
	admitted(t, connect.Options{Server: strings.TrimPrefix(s.URL(), "nats://")})
	port := s.URL()[strings.LastIndex(s.URL(), ":"):]
	for _, server := range []string{"nats://localhost", "localhost", "NATS://LocalHost.", s.URL() + ",localhost"} {
		admitted(t, connect.Options{Server: server + port})
	}
	refused(t, connect.Options{Server: "tls://127.0.0.1" + port}, "secure connection not available")
	if nc := admitted(t, connect.Options{Server: s.URL() + "," + natstest.Start(t).URL()}); nc.Opts.Nkey != "" {
		t.Error("a list with another server was offered the operator's key")
	}
	refused(t, connect.Options{Token: "s3cret"}, "the credentials are wrong")
	if nc := admitted(t, connect.Options{Server: natstest.Start(t).URL()}); nc.Opts.Nkey != "" {
		t.Error("another server was offered the operator's key")
	}
}

func TestDefaultDataDir(t *testing.T) {
	for _, c := range []struct{ data, state, want string }{
		{"/data", "/state", "/data"},
		{"", "/state", "/state/keygrove"},
		{"", "relative", "/home/ann/.local/state/keygrove"},
	} {
		t.Setenv("HOME", "/home/ann")
		t.Setenv("KEYGROVE_DATA", c.data)
		t.Setenv("XDG_STATE_HOME", c.state)
		if got := connect.DefaultDataDir(); got != c.want {
			t.Errorf("%+v: got %s", c, got)
		}
	}
}
